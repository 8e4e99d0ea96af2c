import assert from "node:assert/strict";
import { lastIndexOf, sizeOf } from "../core/entry.js";
import type { StagedState, StateUpdate } from "../storage/store.js";
import type { Host } from "./host.js";

/** With this many checkpoints' worth of changes unsaved, new work is applied no faster than they are being saved. */
const BEHIND = 3;
/** More than this many would take too long to encode in one go, and are saved in parts. */
const MOST_AT_ONCE = 4;

/** So few are applied in less time than a sync takes. */
const FEW_INDEXES = 16;

/** Feeds committed entries to the application, and decides when its state is saved. */
export class Applier {
  appliedIndex: number;
  /** The next checkpoint is due at once if the present one is before this index. */
  wantedIndex = 0;
  readonly #host: Host;
  #bytesSinceCheckpoint = 0;
  #appliedThisTurn = 0;
  /** How many changes new work has made while behind, beyond what the parts since have made up for. */
  #debt = 0;
  #nextPartAt = 0;
  #isPutOff = false;
  #installed: StagedState | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.appliedIndex = host.core.log.checkpoint.index;
  }

  get hasUnsavedSnapshot(): boolean {
    return this.#installed !== undefined;
  }

  /**
   * The leader is waiting for a follower's answer, and mostly nobody is waiting for its state. So a follower that has
   * much to apply does so once the answer to its write has left, rather than make that wait. It puts off one slice
   * at most, or behind a slow disk it would apply less than it acknowledges.
   */
  apply(isAwaited: boolean, hasJustWritten: boolean): void {
    const { core, clock, tuning, drive } = this.#host;
    const backlog = core.log.commitIndex - this.appliedIndex;
    const mayPutOff = !isAwaited && core.role.kind === "follower" && backlog > FEW_INDEXES;
    if (!mayPutOff || backlog > tuning.applySlice) return this.#applySlice();
    if (this.#isPutOff || (core.isWriting && !hasJustWritten) || !this.#mayApply) return;
    this.#isPutOff = true;
    const resume = (): void => {
      this.#isPutOff = false;
      this.#applySlice();
    };
    clock.soon(() => drive(resume));
  }

  /** Applies one slice at most, and leaves the rest for a later turn of the event loop. */
  #applySlice(): void {
    const { core, application, clock, tuning, drive } = this.#host;
    while (this.appliedIndex < core.log.commitIndex && this.#mayApply) {
      const changeCount = application.changeCount();
      const entry = core.log.entryAt(this.appliedIndex + 1);
      assert(entry?.firstIndex === this.appliedIndex + 1, "committed entries are applied whole and in order");
      this.appliedIndex = lastIndexOf(entry);
      this.#bytesSinceCheckpoint += sizeOf(entry);
      const newWork = entry.kind === "run" ? application.apply(entry) : 0;
      if (changeCount >= BEHIND * tuning.checkpointChanges) this.#debt += newWork;
      const growth = Math.max(0, application.changeCount() - changeCount);
      if (growth - newWork > tuning.checkpointChanges) this.#nextPartAt = clock.now() + tuning.electionTimeoutMs;
      this.#appliedThisTurn += entry.count + growth;
      // The count is reset only here, which costs one idle hop for each slice rather than one for each batch.
      if (this.#appliedThisTurn >= tuning.applySlice) clock.soon(() => drive(() => (this.#appliedThisTurn = 0)));
    }
  }

  snapshotInstalled(staged: StagedState): void {
    this.#installed?.discard();
    this.#installed = staged;
    this.appliedIndex = this.#host.core.log.checkpoint.index;
    this.#bytesSinceCheckpoint = this.#debt = 0;
  }

  /** What the write that is about to be taken has to do to the state. That write also holds all unsaved entries. */
  takeUpdate(): StateUpdate | undefined {
    const { core, application, tuning } = this.#host;
    const staged = this.#installed;
    this.#installed = undefined;
    if (staged) return { kind: "switch", staged };
    if (this.appliedIndex === core.log.checkpoint.index) return undefined;
    const changeCount = application.changeCount();
    if (changeCount > MOST_AT_ONCE * tuning.checkpointChanges) return this.#takePart();
    if (changeCount < tuning.checkpointChanges && !this.#isCheckpointWanted) return undefined;
    this.#bytesSinceCheckpoint = this.#debt = 0;
    core.checkpoint(this.appliedIndex);
    return { kind: "changes", changes: application.takeChanges(Infinity) };
  }

  /**
   * A burst of changes, such as many leases that end together, is saved at leisure once it is over, unless something waits.
   * A part makes up for only a third of its size, so that the parts catch up even as that work ends in its turn.
   */
  #takePart(): StateUpdate | undefined {
    const { application, clock, tuning } = this.#host;
    if (!this.#isInDebt && !this.#isCheckpointWanted && clock.now() < this.#nextPartAt) return undefined;
    this.#nextPartAt = clock.now() + tuning.heartbeatMs;
    this.#debt = Math.max(0, this.#debt - tuning.checkpointChanges / 3);
    return { kind: "part", changes: application.takeChanges(tuning.checkpointChanges) };
  }

  get #mayApply(): boolean {
    const { application, tuning } = this.#host;
    if (this.#appliedThisTurn >= tuning.applySlice) return false;
    return !this.#isInDebt || application.changeCount() < BEHIND * tuning.checkpointChanges;
  }

  get #isInDebt(): boolean {
    return this.#debt >= this.#host.tuning.checkpointChanges / 3;
  }

  get #isCheckpointWanted(): boolean {
    const { core, tuning } = this.#host;
    const { index } = core.log.checkpoint;
    return (
      index < this.wantedIndex ||
      this.appliedIndex - index >= tuning.checkpointEntries ||
      this.#bytesSinceCheckpoint >= tuning.checkpointBytes
    );
  }
}
