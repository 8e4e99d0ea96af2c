// What Raft asks of the state that it replicates, and what it offers in return. Nothing here knows of locks.

export type MemberId = string;

/** A run of consecutive log indexes that is proposed, stored, sent and committed as one. */
export interface Run {
  readonly firstIndex: number;
  readonly count: number;
  readonly data: Uint8Array;
}

/** The state is a table of records, so that a checkpoint costs only those that changed. */
export type StateRecord = readonly [key: string, value: Uint8Array];
export type RecordBatches = AsyncIterable<readonly StateRecord[]> | Iterable<readonly StateRecord[]>;
/** `isNew` promises that the key has not been saved before, so the store need not look up an old value. */
export type StateChange = readonly [key: string, value: Uint8Array | undefined, isNew?: boolean];

/** A consistent view of the saved state. Iterate `records` to its end, or break out of it, to release the view. */
export interface ExportedState {
  readonly index: number;
  readonly clusterId: string;
  readonly records: AsyncIterable<StateRecord[]>;
}

/** Builds the application's next state. */
export interface StateLoader {
  /** Takes the next records, in the order of their keys' UTF-8 bytes. */
  add(records: readonly StateRecord[]): void;
  /** Puts the state to use. */
  finish(): void;
}

export interface Application {
  /** The newest version of the application's rules that this member can apply. Members tell each other. */
  readonly version: number;
  /** How large a state this member has room for, in the application's own measure. Members tell the leader. */
  readonly capacity?: number;
  /** The last call of `apply` did only a part of its run, and the next is to be given the same run again. */
  readonly isMidRun?: boolean;
  /** The application's scheduler, if applying has to share the event loop with its other work. */
  readonly timeSlices?: { readonly hasTime: boolean; readonly sliceMs: number; defer(task: () => void): void };
  /**
   * Applies a committed run. Raft's own entries take indexes too, so there are gaps between runs. Returns how much of
   * the rise in `changeCount` is new work, rather than things ending, as by expiry. Only new work meets backpressure
   * when checkpoints fall behind.
   */
  apply(run: Run): number;
  /** How many records have changed since they were last taken or loaded. */
  changeCount(): number;
  /** Those records as they are now: about `most` of them, or fewer if they are large. An undefined value is a deletion. */
  takeChanges(most: number): StateChange[];
  /**
   * Called once on opening (with no records for a new store), and for each snapshot received. The state in use is to be
   * dropped, so that the two are never in memory together. Nothing is applied or read until the loader has finished.
   */
  beginLoad(): StateLoader;
  /** The leader, the term or `isLeading` has changed: whatever was proposed or forwarded may have been lost. */
  leadershipChanged(): void;
  /** Takes what another member passed to `forward`. */
  forwarded(data: Uint8Array): void;
  /** Whether anyone here waits for entries to apply. If not, this member hears of commits with the next append. */
  isWaiting(): boolean;
}

export interface MemberStatus {
  readonly id: MemberId;
  /** Where its peers reach it. */
  readonly address: string;
  readonly role: "leader" | "follower" | "learner";
  /**
   * The rest is the leader's view, which it shares with followers; undefined when there is none to be had.
   * With no leader, `reachable` says whether this member has a connection to that one.
   */
  readonly reachable: boolean | undefined;
  readonly matchIndex: number | undefined;
  /** Its `Application.version`. */
  readonly version: number | undefined;
  readonly capacity: number | undefined;
  /** False while it has no state to serve from: it is loading a snapshot, or has set its own state aside. */
  readonly isServing: boolean | undefined;
}

export interface ConsensusStatus {
  readonly id: MemberId;
  readonly storeId: string;
  /** Undefined until the cluster has formed or this member has joined it. */
  readonly clusterId: string | undefined;
  readonly role: "leader" | "follower" | "candidate" | "learner" | "joining" | "removed";
  readonly leader: MemberId | undefined;
  readonly term: number;
  readonly commitIndex: number;
  readonly appliedIndex: number;
  readonly members: readonly MemberStatus[];
}

/** The part of a running replica that the application drives. It never calls the application back from within. */
export interface Consensus {
  readonly id: MemberId;
  /** The leader that this member currently hears from, which may be itself. */
  readonly leader: MemberId | undefined;
  /** That leader's `contact`, if it is another member and has one. */
  readonly leaderContact: string | undefined;
  /** Undefined until the cluster has formed or this member has joined it. */
  readonly clusterId: string | undefined;
  /** Set for good once this member has found that it founded its cluster by mistake: the cluster that it belongs to. */
  readonly rivalCluster: string | undefined;
  /** Whether `propose` may be called: this member leads, has applied all earlier terms, and is not handing over. */
  readonly isLeading: boolean;
  /** Whether the last slice of applying ended with committed entries left over. Another follows in the next turn. */
  readonly isBehind: boolean;
  /** Appends a run. It is sent and written in this turn of the event loop, or after the write in flight. */
  propose(count: number, data: Uint8Array): void;
  /** Sends data to the leader's application, at most once. */
  forward(data: Uint8Array): void;
  /**
   * Calls back once this member has applied all that was committed before the call. It keeps trying through
   * elections until the returned function cancels it.
   */
  read(ready: () => void): () => void;
  status(): ConsensusStatus;
  /**
   * Call while applying a run. Gives the state as that run leaves it, or undefined if saving it would delay the next
   * run for too long. `taken` is called once that state's last change has been taken, and before any later one is made.
   */
  exportAfterThisRun(taken: () => void): Promise<ExportedState | undefined>;
  /**
   * Call while applying a run, if the state is not to be trusted. This member applies and saves no more, and gives up
   * the lead, but keeps its log and its vote. It is still suspended after a restart.
   */
  suspend(): void;
  readonly isSuspended: boolean;
  /** The state at the last checkpoint. */
  exportSaved(): Promise<ExportedState>;
  /** Asks the leader for a snapshot, which ends the suspension. */
  rebuild(): void;
}
