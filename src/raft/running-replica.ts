import type { Consensus, ExportedState, MemberId } from "./application.js";

/** A replica as its operator sees it. Any member takes these calls; they reject with a `ConsensusError`. */
export interface RunningReplica extends Consensus {
  /** Adds a learner, which is promoted once it has caught up. */
  addMember(id: MemberId, address: string): Promise<void>;
  updateMember(id: MemberId, address: string): Promise<void>;
  removeMember(id: MemberId): Promise<void>;
  /** Without an id, the follower that is furthest along takes over. */
  transferLeadership(id?: MemberId): Promise<void>;
  /** The state with all that was committed before the call. */
  exportState(): Promise<ExportedState>;
  /** Hands over leadership, then closes the network and the store. */
  stop(): Promise<void>;
}
