import type { StateChange } from "../application.js";
import { lastIndexOf, type LogEntry, sizeOf } from "../core/entry.js";
import type { StateUpdate } from "../storage/store.js";
import type { Host } from "./host.js";

/** With this many checkpoints' worth of changes unsaved, new work is applied no faster than they are being saved. */
const BEHIND = 3;
/** More than this many checkpoints' worth of changes would take too long to encode at once, and are saved in parts. */
const MOST_AT_ONCE = 3;
/** While a checkpoint is written in parts, one new change is admitted for this many saved, so that it is sure to end. */
const SAVED_PER_ADMITTED = 3;

/** Decides when the application's state is saved, and when new work has to wait for that. */
export class Checkpointer {
  /** The next checkpoint is due at once if the present one is before this index. */
  wantedIndex = 0;
  readonly #host: Host;
  #bytesSinceCheckpoint = 0;
  /**
   * The changes that new work has made while saving was behind. Each saved part pays some off. Too many stop applying.
   */
  #debt = 0;
  /** How many records fitted in the last part, if they were so large that this was fewer than asked for. */
  #shortPartSize: number | undefined;
  #nextPartAt = 0;
  /** While this is set, no new run is applied. It ends when the checkpoint is taken or the time is up. */
  #hold: { readonly until: number; readonly ended?: (isSaved: boolean) => void } | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  /** Delays the next run so that a checkpoint can follow the current one. `ended` is told whether one did in time. */
  holdForCheckpoint(ended: (isSaved: boolean) => void): void {
    const { clock, tuning } = this.#host;
    this.#hold = { until: clock.now() + tuning.electionTimeoutMs / 2, ended };
  }

  changed(countBefore: number, growth: number, newWork: number): void {
    const { clock, tuning } = this.#host;
    if (this.#isBehind(countBefore)) this.#debt += newWork;
    if (growth - newWork > tuning.checkpointChanges / 2) this.#nextPartAt = clock.now() + tuning.electionTimeoutMs;
  }

  applied(entry: LogEntry, wasInParts: boolean): void {
    const { application, clock, tuning } = this.#host;
    this.#bytesSinceCheckpoint += sizeOf(entry);
    // A checkpoint cannot be taken in the middle of a run, and with long runs every slice might end in the middle of
    // one. So if a checkpoint is due and fits in one write, the next run waits for it.
    if (!wasInParts || this.#shortPartSize !== undefined || !this.#isWanted(lastIndexOf(entry))) return;
    if (application.changeCount() > MOST_AT_ONCE * tuning.checkpointChanges) return;
    this.#hold ??= { until: clock.now() + tuning.heartbeatMs };
  }

  allowsNextRun(): boolean {
    if (this.#hold && this.#host.clock.now() >= this.#hold.until) this.#endHold(false);
    return !this.#hold && !(this.#isInDebt && this.#isBehind(this.#host.application.changeCount()));
  }

  takeUpdate(appliedIndex: number): StateUpdate | undefined {
    const { core, application, tuning } = this.#host;
    if (appliedIndex === core.log.checkpoint.index) return undefined;
    const changeCount = application.changeCount();
    if (changeCount > MOST_AT_ONCE * tuning.checkpointChanges) return this.#takePart(appliedIndex);
    if (application.isMidRun) return undefined;
    if (changeCount < tuning.checkpointChanges && !this.#isWanted(appliedIndex)) return undefined;
    const changes = application.takeChanges(Infinity);
    if (application.changeCount() > 0) return this.#part(changes, true);
    this.#endHold(true);
    this.reset();
    core.checkpoint(appliedIndex);
    return { kind: "changes", changes };
  }

  /** All that was unsaved has been saved, or replaced by a snapshot. */
  reset(): void {
    this.#endHold(false);
    this.#bytesSinceCheckpoint = this.#debt = 0;
    this.#shortPartSize = undefined;
  }

  /**
   * A burst of changes, as when many leases expire together, is saved after it ends, one part per heartbeat. The parts
   * are not delayed if applying is blocked or a checkpoint is wanted.
   */
  #takePart(appliedIndex: number): StateUpdate | undefined {
    const { application, clock, tuning } = this.#host;
    if (!this.#isInDebt && !this.#isWanted(appliedIndex) && clock.now() < this.#nextPartAt) return undefined;
    this.#nextPartAt = clock.now() + tuning.heartbeatMs;
    const changes = application.takeChanges(tuning.checkpointChanges);
    return this.#part(changes, changes.length < tuning.checkpointChanges);
  }

  #part(changes: readonly StateChange[], isShort: boolean): StateUpdate {
    if (isShort) this.#shortPartSize = changes.length;
    this.#debt = Math.max(0, this.#debt - changes.length / SAVED_PER_ADMITTED);
    return { kind: "part", changes };
  }

  #endHold(isSaved: boolean): void {
    this.#hold?.ended?.(isSaved);
    this.#hold = undefined;
  }

  #isBehind(changeCount: number): boolean {
    return this.#shortPartSize !== undefined || changeCount >= BEHIND * this.#host.tuning.checkpointChanges;
  }

  get #isInDebt(): boolean {
    return this.#debt >= (this.#shortPartSize ?? this.#host.tuning.checkpointChanges) / SAVED_PER_ADMITTED;
  }

  #isWanted(appliedIndex: number): boolean {
    const { core, tuning } = this.#host;
    const { index } = core.log.checkpoint;
    return (
      this.#hold !== undefined ||
      this.#shortPartSize !== undefined ||
      index < this.wantedIndex ||
      appliedIndex - index >= tuning.checkpointEntries ||
      this.#bytesSinceCheckpoint >= tuning.checkpointBytes
    );
  }
}
