import { Alarm } from "../../runtime/alarm.js";
import { assert } from "../../runtime/assert.js";
import { lastIndexOf, type LogEntry } from "../core/entry.js";
import type { StagedState, StateUpdate } from "../storage/store.js";
import { Checkpointer } from "./checkpointer.js";
import type { Host } from "./host.js";

/** Once it has caught up, a follower on which nobody waits rests this long. Entries apply faster in a row. */
const UNAWAITED_EVERY_MS = 25;
/** A slice also ends after this long, since some indexes take far more work than others. */
const SLICE_MS = 10;
/** If the application's own time slices are longer, applying takes this share of one, and leaves the rest to others. */
const SHARE_OF_SLICE = 0.8;

/** Feeds committed entries to the application, a slice in each turn of the event loop. */
export class Applier {
  appliedIndex: number;
  /** Why nothing is applied, read or saved for now. */
  suspension: "setAside" | "loading" | undefined;
  /** The last slice ran out of time, with committed entries left over. */
  isBehind = false;
  readonly checkpointer: Checkpointer;
  readonly #host: Host;
  #appliedThisTurn = 0;
  #isPutOff = false;
  #unawaitedDueAt = -Infinity;
  readonly #alarm: Alarm;
  #installed: StagedState | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.appliedIndex = host.core.log.checkpoint.index;
    if (host.core.hardState.suspendedAt !== undefined) this.suspension = "setAside";
    this.checkpointer = new Checkpointer(host);
    this.#alarm = new Alarm(host.clock, () => host.drive(() => undefined));
  }

  get hasUnsavedSnapshot(): boolean {
    return this.#installed !== undefined;
  }

  /**
   * Applies committed entries. On a follower the acknowledgement is urgent and the state usually is not, so a follower
   * with a backlog acknowledges its write first and applies afterwards. It defers at most one slice of entries, or with
   * a slow disk its backlog would keep growing.
   */
  apply(isAwaited: boolean, hasJustWritten: boolean): void {
    const { core, clock, tuning } = this.#host;
    const backlog = core.log.commitIndex - this.appliedIndex;
    const mayPutOff = !isAwaited && core.role.kind === "follower" && backlog > 0;
    if (!mayPutOff || backlog > tuning.applySlice) return this.#applySlice();
    if (clock.now() < this.#unawaitedDueAt) return this.#alarm.ringBy(this.#unawaitedDueAt);
    if ((!core.isWriting || hasJustWritten) && this.#mayApply) this.#putOff();
  }

  snapshotInstalled(staged: StagedState): void {
    assert(this.suspension !== "loading", "one snapshot is loaded at a time");
    this.#installed = staged;
    this.suspension = "loading";
    this.checkpointer.reset();
  }

  snapshotLoaded(): void {
    this.suspension = undefined;
    this.appliedIndex = this.#host.core.log.checkpoint.index;
  }

  /** The update of the saved state that goes into the next write, together with all unsaved entries. */
  takeUpdate(): StateUpdate | undefined {
    const staged = this.#installed;
    this.#installed = undefined;
    if (staged) return { kind: "switch", staged };
    return this.suspension ? undefined : this.checkpointer.takeUpdate(this.appliedIndex);
  }

  #putOff(): void {
    if (this.#isPutOff) return;
    this.#isPutOff = true;
    const { application, clock, drive } = this.#host;
    const resume = (): void => {
      this.#isPutOff = false;
      drive(() => this.#applySlice(true));
    };
    if (application.timeSlices) application.timeSlices.defer(resume);
    else clock.soon(resume);
  }

  /** Applies one slice at most, and leaves the rest for a later turn of the event loop. */
  #applySlice(hasWaited = false): void {
    const { application, core, clock, tuning, drive } = this.#host;
    const sliceMs = Math.max(SLICE_MS, (application.timeSlices?.sliceMs ?? 0) * SHARE_OF_SLICE);
    for (let mustStep = hasWaited; this.appliedIndex < core.log.commitIndex && this.#mayApply; mustStep = false) {
      // Other work has used up the time. That does not show that applying is behind, so `isBehind` stays as it is.
      if (!mustStep && application.timeSlices?.hasTime === false) return this.#putOff();
      const entry = core.log.entryAt(this.appliedIndex + 1);
      assert(entry?.firstIndex === this.appliedIndex + 1, "committed entries are applied whole and in order");
      const startedAt = clock.now();
      const count = this.#applyPart(entry);
      this.#appliedThisTurn += Math.max(count, (tuning.applySlice * (clock.now() - startedAt)) / sliceMs);
      if (this.appliedIndex === core.log.commitIndex) this.#unawaitedDueAt = startedAt + UNAWAITED_EVERY_MS;
      // The count is reset only when a slice is used up, so the extra callback comes once a slice, not once a batch.
      if (this.#appliedThisTurn >= tuning.applySlice) clock.soon(() => drive(() => (this.#appliedThisTurn = 0)));
    }
    this.isBehind = this.appliedIndex < core.log.commitIndex && this.#appliedThisTurn >= tuning.applySlice;
  }

  /** Returns how many indexes were applied and records changed. */
  #applyPart(entry: LogEntry): number {
    const { application } = this.#host;
    const [changeCount, wasMidRun] = [application.changeCount(), application.isMidRun];
    const newWork = entry.kind === "run" ? application.apply(entry) : 0;
    const growth = Math.max(0, application.changeCount() - changeCount);
    this.checkpointer.changed(changeCount, growth, newWork);
    if (application.isMidRun) return growth;
    this.appliedIndex = lastIndexOf(entry);
    this.checkpointer.applied(entry, wasMidRun ?? false);
    return entry.count + growth;
  }

  get #mayApply(): boolean {
    const { application, tuning } = this.#host;
    if (this.suspension || this.#appliedThisTurn >= tuning.applySlice) return false;
    return application.isMidRun === true || this.checkpointer.allowsNextRun();
  }
}
