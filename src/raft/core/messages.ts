import type { MemberId, StateRecord } from "../application.js";
import type { Checkpoint, LogEntry, Position } from "./entry.js";

/** What the leader knows of a member. */
export interface MemberView {
  readonly id: MemberId;
  readonly reachable: boolean;
  readonly matchIndex: number;
  readonly version: number | undefined;
  /** A leader that knows only version 1 leaves these out. */
  readonly capacity?: number | undefined;
  readonly isServing?: boolean | undefined;
  /** Only of the leader itself. */
  readonly contact?: string | undefined;
}

export type MemberChange =
  | { readonly kind: "add"; readonly id: MemberId; readonly address: string }
  | { readonly kind: "update"; readonly id: MemberId; readonly address: string }
  | { readonly kind: "remove"; readonly id: MemberId };

export type ClusterChange = MemberChange | { readonly kind: "transfer"; readonly id: MemberId | undefined };

interface Bodies {
  // Forming a cluster and checking membership. These messages ignore terms.
  formQuery: { members: readonly MemberId[] };
  formAnswer: { verdict: "empty" | "formed" | "otherMembers" };
  /** The sender belongs to another cluster than the message that it answers. */
  foreign: object;
  /** The sender does not have the store that the leader expected. */
  stranger: { expected: string | undefined };
  /** The sender hears from no leader, and asks whether it is still a member. */
  enquiry: object;
  removed: { configurationIndex: number };
  moved: { id: MemberId; address: string };

  // Elections.
  preVote: { proposedTerm: number; last: Position };
  /** If it is a refusal, the envelope's term tells the candidate whether its own is out of date. */
  preVoteReply: { proposedTerm: number; granted: boolean };
  vote: { last: Position };
  voteReply: { granted: boolean };
  campaignNow: object;

  // Replication. An append without entries is a heartbeat.
  append: {
    previous: Position;
    entries: readonly LogEntry[];
    commitIndex: number;
    /** What the recipient has acknowledged as durable, by which it can tell that its disk has lost something. */
    acknowledged: number;
    readRound: number;
    view: readonly MemberView[] | undefined;
  };
  accepted: {
    /** The follower's log agrees with the leader's up to this index. */
    agreedIndex: number;
    /** The part that agrees is on disk up to this index. */
    matchIndex: number;
    readRound: number;
    waiting: boolean;
    version: number;
    capacity: number | undefined;
    isServing: boolean;
    stateWantedAt: number;
  };
  rejected: { previousIndex: number; hint: Position; readRound: number };
  commit: { commitIndex: number };
  snapshotChunk: {
    transfer: string;
    sequence: number;
    checkpoint: Checkpoint;
    records: readonly StateRecord[];
    done: boolean;
  };
  snapshotReply: { transfer: string; sequence: number; accepted: boolean };

  // Requests to the leader.
  forward: { data: Uint8Array };
  /** The session tells a member's reads from those that it made before a restart. */
  read: { session: string; sequence: number };
  readReply: { session: string; sequence: number; index: number };
  admin: { request: string; action: ClusterChange };
  refusal: { request: string; reason: string };
}

export type MessageOf<Type extends keyof Bodies> = { readonly type: Type } & Readonly<Bodies[Type]>;
export type Message = { [Type in keyof Bodies]: MessageOf<Type> }[keyof Bodies];

export interface Envelope {
  /** Undefined while the sender's store is empty. */
  readonly clusterId: string | undefined;
  readonly from: MemberId;
  readonly fromStore: string;
  /** Where to answer: the recipient's configuration may be too old to say. */
  readonly replyTo: string;
  readonly to: MemberId;
  readonly toStore: string | undefined;
  readonly term: number;
  readonly message: Message;
}

export interface Outgoing {
  readonly address: string;
  readonly envelope: Envelope;
}
