// What the core asks to have saved, and what it starts from.

import { NO_CONFIGURATION } from "./configuration.js";
import type { Checkpoint, LogEntry, Position } from "./entry.js";

export interface HardState {
  readonly storeId: string;
  /** Set together with the first entry or snapshot. */
  readonly clusterId: string | undefined;
  readonly term: number;
  /** The store id of the candidate that this member voted for in this term. */
  readonly vote: string | undefined;
  readonly removed: boolean;
  /** Set while the application's state is not to be trusted: the index at which that was found. */
  readonly suspendedAt?: number | undefined;
  /**
   * Set if this member founded a cluster alone and then heard from the leader of another that lists it: the id of that
   * other cluster. The member then never leads again.
   */
  readonly rivalCluster?: string | undefined;
}

export interface Saved {
  /** Undefined for a new store. */
  readonly hardState: HardState | undefined;
  readonly checkpoint: Checkpoint;
  /** The last entry that compaction dropped. It is never past the checkpoint. */
  readonly base: Position;
  readonly entries: readonly LogEntry[];
}

export const NOTHING_SAVED: Saved = {
  hardState: undefined,
  checkpoint: { index: 0, term: 0, configuration: NO_CONFIGURATION },
  base: { index: 0, term: 0 },
  entries: [],
};

/** One atomic, synced write. */
export interface Write {
  readonly hardState: HardState;
  readonly checkpoint: Checkpoint;
  readonly base: Position;
  /** Saved entries that start after this index are dropped, and `entries` follow it. */
  readonly keepThrough: number;
  readonly entries: readonly LogEntry[];
}
