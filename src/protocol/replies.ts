// What replies are made of. REST sends these as JSON, gRPC as messages with the same fields, and the client returns them.
import type { Json } from "./context.js";
import type { Refusal } from "./errors.js";
import { array, boolean, integer, named, nullable, object, text, time, word } from "./shapes.js";
import type { Shape, ValueOf } from "./shapes.js";

const mode = word("exclusive", "shared");
export type Mode = ValueOf<typeof mode>;

const grantEnd = word("released", "expired", "invalidated", "stolen");
export type GrantEnd = ValueOf<typeof grantEnd>;

const grantResult = word("ok", "failed");
/** How the work under a grant ended, as its holder said. */
export type GrantResult = ValueOf<typeof grantResult>;

export type Context = Record<string, Json>;
export const CONTEXT: Shape<Context> = { schema: { type: "object", additionalProperties: true } };

/** A public mark on a grant, by which an interface without tokens renews, releases or steals it. */
export type Claim = ValueOf<typeof CLAIM>;
const CLAIM = named("Claim", object({ scope: text, holder: text, version: integer }));
const claim = nullable(CLAIM);

const turn = { priority: integer, serial: nullable(integer), as: nullable(text) };
const terms = { id: integer, names: array(text), owner: text, note: text, mode, resources: integer, ...turn };
const held = { ...terms, fence: integer, slots: array(integer), expires_at: nullable(time) };

/** A live grant, as anyone may see it. Times are RFC 3339. */
export type Holder = ValueOf<typeof HOLDER>;
export const HOLDER = named(
  "Holder",
  object({
    ...held,
    acquired_at: time,
    paused: boolean,
    claim,
    retry: boolean,
    /** Whether it hangs on a client's lease. `expires_at` then moves on for as long as that client lives. */
    leased: boolean,
    /** It was released with `keep_for`: its work is over and in the history, and it only keeps others out. */
    finished: boolean,
  }),
);

export type Waiter = ValueOf<typeof WAITER>;
const WAITER = named(
  "Waiter",
  object({
    ...terms,
    queued_at: time,
    claim,
    supersede: boolean,
    retry: boolean,
    /** Its place in the queue, from 1. */
    position: integer,
  }),
);

/** How the grant before this one ended. After `failed`, or any end but `released`, its work may be half done. */
export type Previous = ValueOf<typeof PREVIOUS>;
const report = { result: nullable(grantResult), detail: nullable(text) };
const previous = { end: grantEnd, owner: text, fence: integer, claim, ...report };
const PREVIOUS = named("Previous", object(previous));

/** A live grant, as its holder sees it. */
export type GrantReply = ValueOf<typeof GRANT>;
const grant = {
  ...held,
  name: text,
  token: text,
  /** Time to the grant's own deadline, if it has one. Count it from when the request was first sent. */
  remaining_ms: nullable(integer),
  /** Whether it hangs on a client's lease, and so ends with it. */
  leased: boolean,
  previous: nullable(PREVIOUS),
};
export const GRANT = named("Grant", object(grant));

export const CREATED = object({ name: text, created: boolean, grant: nullable(GRANT) });
export const FLAT_CREATED: Shape = object({ ...grant, created: boolean }, ["name", "created"]);

/** What REST and the command line make of it, so that a script reads `token` just as it does from `acquire`. */
export function flattenCreated({ name, created, grant }: ValueOf<typeof CREATED>): object {
  return { name, created, ...grant };
}

export type PastGrant = ValueOf<typeof PAST_GRANT>;
const span = { acquired_at: time, ended_at: time, held_ms: integer };
/** The admin who forced its end, by name or else by address, and that admin's note. */
const forced = { ended_by: nullable(text), end_note: nullable(text) };
const PAST_GRANT = named(
  "PastGrant",
  object({ ...previous, id: integer, note: text, mode, resources: integer, ...span, ...turn, ...forced }),
);

export type HistoryReply = ValueOf<typeof HISTORY>;
export const HISTORY = object({ history: array(PAST_GRANT), next: nullable(integer) });

const runs = {
  /** The highest that the lock has granted. */
  serial: nullable(integer),
  /** The last grant to end, and the last to end with `result=ok`. Both outlast the history. */
  last_run: nullable(PAST_GRANT),
  last_success: nullable(PAST_GRANT),
};

export type JobSummary = ValueOf<typeof JOB>;
const JOB = named("Job", object({ name: text, running: nullable(HOLDER), ...runs }));

/** A page may be short, even empty, and still have a `next`. */
export type JobPage = ValueOf<typeof JOB_PAGE>;
export const JOB_PAGE = object({ jobs: array(JOB), next: nullable(text) });

export type FreezeReply = ValueOf<typeof FREEZE>;
const freeze = {
  prefix: text,
  /** A quarantine covers every name after a restore, and cannot be thawed. */
  kind: word("freeze", "quarantine"),
  note: text,
  /** The admin who made it, by name or else by address. */
  by: nullable(text),
  min_priority: nullable(integer),
  frozen_at: nullable(time),
  expires_at: nullable(time),
};
export const FREEZE = named("Freeze", object(freeze));
export const FREEZE_PAGE = object({ freezes: array(FREEZE), next: nullable(text) });

export type AuditEntry = ValueOf<typeof AUDIT_ENTRY>;
const auditEntry = {
  /** The log index of the action. */
  id: integer,
  at: time,
  action: text,
  /** The lock, the prefix or the member that it acted on. */
  name: nullable(text),
  /** A certificate's common name, or a key's comment or file name. Null for a caller who proved no key. */
  by: nullable(text),
  source: nullable(text),
  note: nullable(text),
  detail: nullable(text),
};
const AUDIT_ENTRY = named("AuditEntry", object(auditEntry));

export type AuditPage = ValueOf<typeof AUDIT_PAGE>;
export const AUDIT_PAGE = object({ audit: array(AUDIT_ENTRY), next: nullable(integer) });

export type LockSummary = ValueOf<typeof LOCK_SUMMARY>;
const summary = {
  name: text,
  resources: integer,
  available: integer,
  holder_count: integer,
  waiter_count: integer,
  /** One holder's owner. */
  owner: nullable(text),
  /** Whether `create` made it, rather than an acquire. */
  created: boolean,
};
const LOCK_SUMMARY = named("LockSummary", object(summary));

/** A page may be short, even empty, and still have a `next`. `total` counts every lock, matching or not. */
export type LockPage = ValueOf<typeof LOCK_PAGE>;
export const LOCK_PAGE = object({ locks: array(LOCK_SUMMARY), next: nullable(text), total: integer });

export type LockDetail = ValueOf<typeof LOCK_DETAIL>;
const detail = {
  holders: array(HOLDER),
  waiters: array(WAITER),
  context: CONTEXT,
  /** The place in the queue, from 1, of the waiter that was asked about. */
  position: nullable(integer),
  /** When `lock_delay` or a quarantine stops holding grants back. */
  shut_until: nullable(time),
  /** How many match the `owner` that was asked about, or else how many there are. */
  holders_found: integer,
  waiters_found: integer,
  /** The freezes that cover it, the narrowest first. */
  freezes: array(FREEZE),
  keep_history: integer,
  ...runs,
};
export const LOCK_DETAIL = named("Lock", object({ ...summary, ...detail }));

export type TokenListing = ValueOf<typeof TOKEN_LISTING>;
const tokenListing = {
  token: text,
  kind: word("grant", "admin"),
  owner: nullable(text),
  state: word("active", "paused", "waiting"),
  fence: nullable(integer),
  resources: integer,
};
const TOKEN_LISTING = named("TokenListing", object(tokenListing));

export type AdminReply = ValueOf<typeof ADMIN>;
export const ADMIN = object({
  /** The admin token, for `get_token`. */
  token: nullable(text),
  commands: array(text),
  tokens: array(TOKEN_LISTING),
  /** How many of the newest holders and waiters did not fit in `tokens`. */
  more_tokens: integer,
});

const REFUSAL = object({ code: text, message: text, reason: nullable(text), holders: array(HOLDER) }) as Shape<Refusal>;

/** Where a token stands. Exactly one of `grant`, `queued` and `ended` is set. */
export type TokenState = ValueOf<typeof TOKEN_STATE>;
export const TOKEN_STATE = object({
  token: text,
  grant: nullable(GRANT),
  queued: nullable(object({ id: integer })),
  ended: nullable(REFUSAL),
});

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
  /** A release with `keep_for`. Another event follows when the grant has gone. */
  | "finished"
  /** For these two, the event's name is the prefix. */
  | "frozen"
  | "thawed"
  /** The first event of a watch, and a sign of life after: all up to `seq` has been sent. */
  | "ready"
  /** Events up to `seq` were missed: read the state afresh. */
  | "gap";

export type LockEvent = ValueOf<typeof EVENT>;
const event = {
  /** Numbers the cluster's events, alike on every node. */
  seq: integer,
  // The schema leaves it open, since later releases add types.
  type: text as Shape<EventType>,
  /** Empty for `ready` and `gap`. */
  name: text,
  at: time,
  id: nullable(integer),
  owner: nullable(text),
  mode: nullable(mode),
  fence: nullable(integer),
  priority: nullable(integer),
  serial: nullable(integer),
  as: nullable(text),
  ...report,
  /** The admin who caused it, by name or else by address, and that admin's note. */
  by: nullable(text),
  note: nullable(text),
};
export const EVENT = named("Event", object(event));

export type MemberReply = ValueOf<typeof MEMBER>;
const member = {
  id: text,
  address: text,
  role: word("leader", "follower", "learner"),
  reachable: nullable(boolean),
  match_index: nullable(integer),
  version: nullable(integer),
  /** False while it gets its state from a snapshot. */
  serving: nullable(boolean),
};
export const MEMBER = named("Member", object(member));

/** What came of comparing the members' states. */
export type VerifyReply = ValueOf<typeof VERIFICATION>;
const verification = {
  /**
   * `agree`: all are alike. `differ`: some differ from a majority, and are being rebuilt. `split`: they differ, and no
   * majority agrees. `incomplete`: no difference was found, but some member gave no digest.
   */
  result: word("agree", "differ", "split", "incomplete"),
  /** The log index at which they were compared. */
  index: integer,
  at: time,
  /** The result in words, with what to do about it. */
  summary: text,
  members: array(object({ id: text, digest: nullable(text) })),
};
export const VERIFICATION = named("Verification", object(verification));

/** The certificate that ends first, of those in one of a member's files. */
export type CertificateReply = ValueOf<typeof CERTIFICATE>;
const CERTIFICATE = named(
  "Certificate",
  object({ member: text, setting: text, subject: text, expires_at: time, expiring: boolean }),
);

/** One member cannot connect to another. */
export type BrokenLinkReply = ValueOf<typeof BROKEN_LINK>;
const BROKEN_LINK = named(
  "BrokenLink",
  object({
    from: text,
    to: text,
    cause: word("refused", "timeout", "name", "certificate", "secret", "protocol", "unreachable"),
    detail: text,
    /** An older connection still carries it. */
    open: boolean,
  }),
);

export type StatusReply = ValueOf<typeof STATUS>;
const status = {
  id: text,
  cluster_id: nullable(text),
  role: word("leader", "follower", "candidate", "learner", "joining", "removed"),
  leader: nullable(text),
  term: integer,
  commit_index: integer,
  applied_index: integer,
  members: array(MEMBER),
  /** Whether this member has a state to serve from. This and the rest are null from a node that knows only version 1. */
  serving: nullable(boolean),
  /** The version of the lock rules in effect. */
  rules_version: nullable(integer),
  state_bytes: nullable(integer),
  /** The budget of the state. There is none under version 1 of the rules. */
  max_state_bytes: nullable(integer),
  /** The latest that this member has heard of since it started. */
  verification: nullable(VERIFICATION),
  /** Why this member is not serving, and what to do about it. */
  problem: nullable(text),
  /** This and the rest are of this member and of those that it reaches. */
  certificates: array(CERTIFICATE),
  broken_links: array(BROKEN_LINK),
  /** In words, all that needs an operator's attention. */
  warnings: array(text),
};
export const STATUS = named("Status", object(status));
