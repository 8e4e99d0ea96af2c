import type { StateChange, StateRecord } from "../application.js";
import type { Saved, Write } from "../core/durable.js";
import type { Checkpoint } from "../core/entry.js";

/** A state that is being received. It has no effect until a write switches to it, and none survives a restart. */
export interface StagedState {
  add(records: readonly StateRecord[]): Promise<void>;
  discard(): void;
}

/** How the saved state gets to a write's checkpoint. */
export type StateUpdate =
  /**
   * One part of a checkpoint that a later write completes. Until then views do not show it, and a restart undoes it.
   */
  | { readonly kind: "part"; readonly changes: readonly StateChange[] }
  | { readonly kind: "changes"; readonly changes: readonly StateChange[] }
  | { readonly kind: "switch"; readonly staged: StagedState };

/** The state at one checkpoint, whatever is written afterwards. */
export interface StateView {
  readonly checkpoint: Checkpoint;
  /** The next records in the order of their keys' UTF-8 bytes, up to about the size. None means the end. */
  next(maxBytes: number): Promise<StateRecord[]>;
  close(): Promise<void>;
}

/** A member's disk. Calls take effect in the order in which they are made. Any rejection is fatal. */
export interface Store {
  /** Called once, first. */
  load(): Promise<Saved>;
  /** Saves all of it or none, and resolves once it is durable. */
  write(write: Write, state: StateUpdate | undefined): Promise<void>;
  /** A view for loading the state reads in larger steps, which is faster but may stall the event loop. */
  view(isForLoading?: boolean): Promise<StateView>;
  stage(): StagedState;
  close(): Promise<void>;
}

/** Reads a view to its end, and closes it. */
export async function* readBatches(view: StateView, maxBytes: number): AsyncGenerator<StateRecord[]> {
  try {
    for (let batch = await view.next(maxBytes); batch.length > 0; batch = await view.next(maxBytes)) yield batch;
  } finally {
    await view.close();
  }
}
