import assert from "node:assert/strict";
import { lastIndexOf, sizeOf } from "../core/entry.js";
import type { StagedState, StateUpdate } from "../storage/store.js";
import type { Host } from "./host.js";

/** Applying pauses at this many checkpoints' worth of changes, so that a slow disk cannot make the next one huge. */
const MAX_CHECKPOINTS_BEHIND = 3;

/** Feeds committed entries to the application, and decides when its state is saved. */
export class Applier {
  appliedIndex: number;
  /** The next checkpoint is due at once if the present one is before this index. */
  wantedIndex = 0;
  readonly #host: Host;
  #bytesSinceCheckpoint = 0;
  #appliedThisTurn = 0;
  #installed: StagedState | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.appliedIndex = host.core.log.checkpoint.index;
  }

  get hasUnsavedSnapshot(): boolean {
    return this.#installed !== undefined;
  }

  /** Applies one slice at most, and leaves the rest for a later turn of the event loop. */
  apply(): void {
    const { core, application, clock, tuning, drive } = this.#host;
    while (this.appliedIndex < core.log.commitIndex && this.#appliedThisTurn < tuning.applySlice) {
      if (core.isWriting && application.changeCount() >= MAX_CHECKPOINTS_BEHIND * tuning.checkpointChanges) return;
      const entry = core.log.entryAt(this.appliedIndex + 1);
      assert(entry?.firstIndex === this.appliedIndex + 1, "committed entries are applied whole and in order");
      this.appliedIndex = lastIndexOf(entry);
      this.#bytesSinceCheckpoint += sizeOf(entry);
      this.#appliedThisTurn += entry.count;
      if (entry.kind === "run") application.apply(entry);
      // The count is reset only here, which costs one idle hop for each slice rather than one for each batch.
      if (this.#appliedThisTurn >= tuning.applySlice) clock.soon(() => drive(() => (this.#appliedThisTurn = 0)));
    }
  }

  snapshotInstalled(staged: StagedState): void {
    this.#installed?.discard();
    this.#installed = staged;
    this.appliedIndex = this.#host.core.log.checkpoint.index;
    this.#bytesSinceCheckpoint = 0;
  }

  /** What the write that is about to be taken has to do to the state. That write also holds all unsaved entries. */
  takeUpdate(): StateUpdate | undefined {
    const { core, application } = this.#host;
    const staged = this.#installed;
    this.#installed = undefined;
    if (staged) return { kind: "switch", staged };
    if (!this.#isCheckpointDue()) return undefined;
    this.#bytesSinceCheckpoint = 0;
    core.checkpoint(this.appliedIndex);
    return { kind: "changes", changes: application.takeChanges() };
  }

  #isCheckpointDue(): boolean {
    const { core, application, tuning } = this.#host;
    const { index } = core.log.checkpoint;
    if (this.appliedIndex === index) return false;
    return (
      index < this.wantedIndex ||
      this.appliedIndex - index >= tuning.checkpointEntries ||
      this.#bytesSinceCheckpoint >= tuning.checkpointBytes ||
      application.changeCount() >= tuning.checkpointChanges
    );
  }
}
