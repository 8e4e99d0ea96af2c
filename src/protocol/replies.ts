// What commands answer. REST sends these as JSON, gRPC as the messages of the same names, and the client returns them.
import type { Json } from "./context.js";
import type { Refusal } from "./errors.js";

export type Mode = "exclusive" | "shared";
export type GrantEnd = "released" | "expired" | "invalidated" | "stolen";

/** A public mark on a grant, by which an interface without tokens renews, releases or steals it. */
export interface Claim {
  readonly scope: string;
  readonly holder: string;
  readonly version: number;
}

interface Terms {
  readonly id: number;
  readonly names: readonly string[];
  readonly owner: string;
  readonly note: string;
  readonly mode: Mode;
  readonly resources: number;
}

/** A live grant, as anyone may see it. Times are RFC 3339. */
export interface Holder extends Terms {
  readonly fence: number;
  readonly slots: readonly number[];
  readonly acquired_at: string;
  readonly expires_at: string | null;
  readonly paused: boolean;
  readonly claim: Claim | null;
}

export interface Waiter extends Terms {
  readonly queued_at: string;
  readonly claim: Claim | null;
}

/** How the grant before this one ended. After anything but `released`, its work may be half done. */
export interface Previous {
  readonly end: GrantEnd;
  readonly owner: string;
  readonly fence: number;
  readonly claim: Claim | null;
}

/** A live grant, as its holder sees it. */
export interface GrantReply extends Terms {
  readonly name: string;
  readonly token: string;
  readonly fence: number;
  readonly slots: readonly number[];
  readonly expires_at: string | null;
  /** Time to the grant's own deadline, if it has one. Count it from when the request was first sent. */
  readonly remaining_ms: number | null;
  /** Whether it hangs on a client's lease, and so ends with it. */
  readonly leased: boolean;
  readonly previous: Previous | null;
}

export interface PastGrant extends Previous {
  readonly id: number;
  readonly note: string;
  readonly mode: Mode;
  readonly resources: number;
  readonly acquired_at: string;
  readonly ended_at: string;
  readonly held_ms: number;
}

export interface LockSummary {
  readonly name: string;
  readonly resources: number;
  readonly available: number;
  readonly holder_count: number;
  readonly waiter_count: number;
  /** One holder's owner. */
  readonly owner: string | null;
  /** Whether `create` made it, rather than an acquire. */
  readonly created: boolean;
}

export interface LockDetail extends LockSummary {
  readonly holders: readonly Holder[];
  readonly waiters: readonly Waiter[];
  readonly context: Context;
  /** The place in the queue, from 1, of the waiter that was asked about. */
  readonly position: number | null;
  /** When `lock_delay` or a quarantine stops holding grants back. */
  readonly shut_until: string | null;
}

export type Context = Record<string, Json>;

export interface TokenListing {
  readonly token: string;
  readonly kind: "grant" | "admin";
  readonly owner: string | null;
  readonly state: "active" | "paused" | "waiting";
  readonly fence: number | null;
  readonly resources: number;
}

export interface AdminReply {
  /** The admin token, for `get_token`. */
  readonly token: string | null;
  readonly commands: readonly string[];
  readonly tokens: readonly TokenListing[];
  /** How many of the newest holders and waiters did not fit in `tokens`. */
  readonly more_tokens: number;
}

export interface ReleaseReply {
  /** False when there was nothing to release. */
  readonly released: boolean;
}

export interface Replies {
  /** `value` is the exit code of the command line. */
  exists: { readonly exists: boolean; readonly value: number };
  create: { readonly name: string; readonly created: boolean; readonly grant: GrantReply | null };
  delete: { readonly deleted: boolean };
  acquire: GrantReply;
  release: ReleaseReply;
  renew: GrantReply;
  check: { readonly live: boolean; readonly holder: Holder | null };
  downgrade: GrantReply;
  context: { readonly context: Context };
  admin: AdminReply;
  update_claim: { readonly holder: Holder | null };
  release_claim: ReleaseReply;
  /** A page may be short, even empty, and still have a `next`. `total` counts every lock, matching or not. */
  ls: { readonly locks: readonly LockSummary[]; readonly next: string | null; readonly total: number };
  show: LockDetail;
  /** Newest first. */
  history: { readonly history: readonly PastGrant[] };
}

/** What REST and the command line make of it, so that a script reads `token` just as it does from `acquire`. */
export function flattenCreated({ name, created, grant }: Replies["create"]): object {
  return { name, created, ...grant };
}

/** Where a token stands. Exactly one of `grant`, `queued` and `ended` is set. */
export interface TokenState {
  readonly token: string;
  readonly grant: GrantReply | null;
  readonly queued: { readonly id: number } | null;
  readonly ended: Refusal | null;
}

export type Empty = Record<string, never>;

export interface StreamReplies extends Omit<Replies, "acquire"> {
  acquire: TokenState;
  open_client: { readonly client: string };
  close_client: Empty;
  open_lease: Empty;
  renew_lease: Empty;
  close_lease: Empty;
  confirm: GrantReply;
  cancel: Empty;
  follow: TokenState;
}

export type EventType =
  | "created"
  | "deleted"
  | "context"
  | "queued"
  | "left"
  | "acquired"
  | GrantEnd
  | "cancelled"
  | "shrunk"
  | "downgraded"
  | "paused"
  | "resumed"
  /** The first event of a watch, and a sign of life after: all up to `seq` has been sent. */
  | "ready"
  /** Events up to `seq` were missed: read the state afresh. */
  | "gap";

export interface LockEvent {
  /** Numbers the cluster's events, alike on every node. */
  readonly seq: number;
  readonly type: EventType;
  /** Empty for `ready` and `gap`. */
  readonly name: string;
  readonly at: string;
  readonly id: number | null;
  readonly owner: string | null;
  readonly mode: Mode | null;
  readonly fence: number | null;
}

export interface MemberReply {
  readonly id: string;
  readonly address: string;
  readonly role: "leader" | "follower" | "learner";
  readonly reachable: boolean | null;
  readonly match_index: number | null;
  readonly version: number | null;
  /** False while it gets its state from a snapshot. */
  readonly serving: boolean | null;
}

/** What came of comparing the members' states. */
export interface VerifyReply {
  /**
   * `agree`: all are alike. `differ`: some differ from a majority, and are being rebuilt. `split`: they differ, and no
   * majority agrees. `incomplete`: no difference was found, but some member gave no digest.
   */
  readonly result: "agree" | "differ" | "split" | "incomplete";
  /** The log index at which they were compared. */
  readonly index: number;
  readonly at: string;
  /** The result in words, with what to do about it. */
  readonly summary: string;
  readonly members: readonly MemberDigest[];
}

export interface MemberDigest {
  readonly id: string;
  readonly digest: string | null;
}

export interface StatusReply {
  readonly id: string;
  readonly cluster_id: string | null;
  readonly role: "leader" | "follower" | "candidate" | "learner" | "joining" | "removed";
  readonly leader: string | null;
  readonly term: number;
  readonly commit_index: number;
  readonly applied_index: number;
  readonly members: readonly MemberReply[];
  /** Whether this member has a state to serve from. This and the rest are null from a node that knows only version 1. */
  readonly serving: boolean | null;
  /** The version of the lock rules in effect. */
  readonly rules_version: number | null;
  readonly state_bytes: number | null;
  /** The budget of the state. There is none under version 1 of the rules. */
  readonly max_state_bytes: number | null;
  /** The latest that this member has heard of since it started. */
  readonly verification: VerifyReply | null;
  /** Why this member is not serving, and what to do about it. */
  readonly problem: string | null;
}
