// Every bound that a user can meet, with its reason. Past one, the answer is a `limit` error.
import { CleatError } from "./errors.js";

const KiB = 1024;
const MINUTE_MS = 60_000;
const DAY_MS = 24 * 60 * MINUTE_MS;

/** Checked by the node that receives a request, before anything reaches the log. */
export const REQUEST_LIMITS = {
  /** A name, owner, note or claim is copied into every replica's memory, events and error messages. */
  textBytes: KiB,
  /** Keeps every deadline an exact integer and a printable date. */
  durationMs: 3653 * DAY_MS,
  /** A request is read whole before it is parsed. */
  requestBytes: 1024 * KiB,
  /** Parsing takes its time by the value, and a megabyte could hold half a million. A full context has fewer than this. */
  values: 70_000,
  /** The parts of a multipart form, which are far slower to parse. */
  formParts: 1000,
  /** An atomic acquire joins the queue of each name, and `holding` is searched on each. */
  namesPerAcquire: 64,
  /** Keeps a request that names variables well under the request limit. */
  valuesPerRead: 256,
  /** A grant lists its slots. */
  resources: 65_536,
  /** Protobuf decoders refuse deep nesting. */
  contextDepth: 16,
  /** A lock's history is rewritten whole in each checkpoint that follows a change to the lock. */
  keptHistory: 1000,
  /** Clocks that are kept in time differ by far less. A serial from a clock that is ahead would use up future periods. */
  clockSkewMs: 5 * MINUTE_MS,
  /** One page is built in one turn of the event loop. */
  pageSize: 1000,
  /** A list of holders, waiters or tokens stops at about this size, well under what a gRPC client accepts by default. */
  listingBytes: 1024 * KiB,
  /** A batch is decoded in one go, and a megabyte could hold half a million calls. */
  callsPerBatch: 4096,
  /** So many of the longest names fit in one request, however they are escaped. */
  renewalsPerRequest: 128,
} as const;

export const tooLarge = (message: string): CleatError => new CleatError("limit", message, { reason: "too_large" });

export const tooManyValues = (): CleatError =>
  tooLarge(`The request is over the limit of ${REQUEST_LIMITS.values} values.`);

/** What one node takes on. These differ between nodes without harm, since apply never reads them. */
export const NODE_LIMITS = {
  /** Each costs a file descriptor and buffers. */
  connections: 10_000,
  /** Every event is matched against every watcher. */
  watchers: 1000,
  /** About a second of work. Releases and renewals may go past it, since they are what ends an overload. */
  commandsInFlight: 32_768,
  /** Bounds the memory of commands in flight when they are large. */
  bytesInFlight: 64 * 1024 * KiB,
  /** REST and unary gRPC acquires that may wait. Each holds its request open on this node. */
  waitingRequests: 50_000,
  /** A leader's proposals that it has not applied yet, from all nodes. A caller's hang-up does not take one back. */
  backlogCommands: 200_000,
  backlogBytes: 128 * 1024 * KiB,
  /** REST bodies that are still arriving. Small ones, such as a release, are not counted. */
  arrivingBytes: 64 * 1024 * KiB,
  /** A caller that has left this much unread is cut off, and resumes by reconnecting. */
  unreadBytes: 8 * 1024 * KiB,
  /** The same over all streams, since one caller can open many. */
  unreadBytesInAll: 128 * 1024 * KiB,
  /** Each lock that `metrics_locks` matches is three series in every scrape. */
  metricsLocks: 1000,
  /** How far back a watch can resume without a gap. */
  retainedEvents: 16_384,
};
export type NodeLimits = typeof NODE_LIMITS;

/** Bounds on a connection and what it carries. Past most of them the connection ends, with no error to read. */
export const CONNECTION_LIMITS = {
  /** Browsers and load balancers open connections ahead of need, but one that stays silent must not stay for ever. */
  silenceMs: 30_000,
  /** How long an HTTP request's headers, and all of it, may take to arrive. Its reply, to a waiter, may take for ever. */
  headersMs: 30_000,
  requestMs: 60_000,
  /** Longer than load balancers keep an idle connection, so that it is never we who close one that they are reusing. */
  idleMs: 75_000,
  /** Each unanswered HTTP request may come to hold a large reply that its caller never reads. */
  pipelinedRequests: 32,
  /** About as much, for HTTP/2. There the number of requests says little, since each waiter is one. */
  unreadHttp2Bytes: 32 * 1024 * 1024,
  /** Each unary waiter is a call, and a program may have many behind one connection. */
  grpcCalls: 10_000,
  /** Past it, a connection that reads none of its replies can start no more calls. */
  grpcMemoryMegabytes: 64,
  /** On one node. Each keeps the database from dropping the files of its view, so one that is not read is ended. */
  backups: 4,
  backupStallMs: MINUTE_MS,
  /** Whoever overhears a signed token can use it until it expires. */
  signedTokenMs: 10 * MINUTE_MS,
} as const;

/** Bounds on replicated state. The leader writes them into the log, so that every replica refuses alike. */
export const STATE_LIMITS = {
  /** Held, created and remembered together. */
  locks: 2_000_000,
  /** Grants and waiters together, since one shared lock can have any number of holders. */
  tickets: 3_000_000,
  /** A delete or a release may have to answer them all, which takes seconds. */
  waitersPerLock: 100_000,
  /** All may end together, and must then clear in seconds. */
  leases: 500_000,
  /** A lock's context is rewritten whole in each checkpoint that follows a change to the lock. */
  contextBytes: 64 * KiB,
  /** When full, new clients are refused: evicting a live one would break exactly-once. */
  clients: 200_000,
  /** Replies that one client has not acknowledged yet. */
  repliesPerClient: 65_536,
  /** The same over all clients. When full, new clients are refused. */
  replies: 2_000_000,
  /** Outcomes remembered by idempotency key. When full, only releases and renewals pass. */
  idempotencyKeys: 1_000_000,
  /** How long a silent client and an idempotency key are remembered: far longer than any retry. */
  replyRetentionMs: 10 * MINUTE_MS,
  /** Free locks that nobody created, kept for `last_owner` and history; the oldest go first. */
  rememberedLocks: 100_000,
  rememberedLockMs: 30 * DAY_MS,
  /** Marks of deleted locks; the oldest go first. */
  deletionMarks: 100_000,
  /** Past grants kept for a lock that has no `keep_history`. */
  historyPerLock: 20,
  /** Sizes the part of a large change that one log entry makes, so that heartbeats flow meanwhile. See `Allowance`. */
  sweepSteps: 2000,
  /** Waiters and holders that one deadlock search visits before it lets the acquire queue. */
  deadlockSteps: 10_000,
};
export type StateLimits = typeof STATE_LIMITS;

/** Bounds on work that cannot be done in slices. They are constants of version 2 of the rules. */
export const STEP_LIMITS = {
  /** An acquire's names times its resources. A grant lists its slots on each of its locks. */
  slotsPerGrant: 262_144,
  /** A command that names a claim searches these. */
  claimsPerLock: 25_000,
  /** A steal ends all the grants in its way at once. One of several locks counts once for each. */
  stolenGrants: 1000,
  /** Waiters that one request may end at once: those that it supersedes, or those under the same `as`. */
  rivalWaiters: 100,
} as const;

/** Bounds on what admins add to the state, which no budget refuses. They too are constants of version 2. */
export const ADMIN_LIMITS = {
  /** Each acquire is checked against those that match its names. */
  freezes: 1000,
  /** The oldest entries of the audit trail give way, also if it would take more than its share of the budget. */
  auditEntries: 10_000,
  auditShare: 1 / 32,
} as const;

/** How long a call waits for a majority; just under the 10 s that callers are promised. */
export const UNAVAILABLE_AFTER_MS = 9000;
