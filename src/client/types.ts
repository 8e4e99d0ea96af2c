// The client's public interface.
import type * as replies from "../protocol/replies.js";
import type { OptionsFor } from "./inputs.js";

/** Milliseconds, or text such as `10s`, `1h30m` and, where it makes sense, `forever`. */
export type Duration = number | string;

export interface TlsOptions {
  /** PEM or DER of the authority that signed the nodes' certificates; the system's by default. */
  ca?: string | Uint8Array;
  /** PEM or DER of a client certificate and its key. `cert` may hold both. */
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  /** The name to expect in the nodes' certificates, if not the endpoint's. */
  serverName?: string;
}

export interface ConnectOptions {
  /** `host:port` of any nodes; an `https://` prefix turns TLS on. Default: `CLEAT_ENDPOINTS`, or those of `cleat dev`. */
  endpoints?: string | readonly string[];
  /** How long this client's locks outlive it. Default: 10 s. */
  ttl?: Duration;
  /** Default: `user@host`. */
  owner?: string;
  tls?: boolean | TlsOptions;
  /** A private key that the access policy knows, in PEM, DER or OpenSSH format. */
  key?: string | Uint8Array;
  /** The only cluster to talk to, by the id that its status gives. Default: `CLEAT_CLUSTER_ID`, or the first reached. */
  clusterId?: string;
}

export interface CallOptions {
  signal?: AbortSignal;
}

export interface ReadOptions extends CallOptions {
  /** Accept an answer that may be behind, and needs no majority. */
  stale?: boolean;
}

export interface GrantTerms extends CallOptions {
  /** Gives the grant a lifetime of its own, or none with `forever`. It is then not renewed, and outlives the client. */
  ttl?: Duration;
  /** The same, as a wall-clock time. A number is epoch milliseconds. */
  until?: Date | string | number;
  owner?: string;
  note?: string;
}

/** Matches claims of this scope, and of this holder and version where they are given. */
export interface ClaimPattern {
  scope: string;
  holder?: string;
  version?: number;
}

export interface AcquireOptions extends GrantTerms, Omit<OptionsFor<"acquire">, keyof GrantTerms> {
  /** Default: forever. */
  wait?: Duration;
  /** Tokens held while this waits, for deadlock detection. `grant.acquire` fills it in. */
  holding?: readonly string[];
  /** Called when the request joins the queue. `show(name, { waiter: id })` gives its position. */
  onQueued?: (waiter: { id: number }) => void;
}

export interface NestedAcquireOptions extends AcquireOptions {
  /** If this grant, or one that it was acquired through, has the lock already, enter it again rather than deadlock. */
  reentrant?: boolean;
}

export type LockSettings = Omit<OptionsFor<"context">, "getValues" | "token" | "stale">;
export type CreateOptions = GrantTerms & OptionsFor<"create">;
export type ReleaseOptions = CallOptions & OptionsFor<"release">;
/** `token` is needed to set anything. */
export type ContextOptions = CallOptions & OptionsFor<"context">;
export type AdminOptions = CallOptions & OptionsFor<"admin">;
export type ListOptions = CallOptions & OptionsFor<"ls">;

export interface WatchOptions extends CallOptions {
  name?: string;
  prefix?: string;
  /** Resume after the event with this `seq`. */
  after?: number;
}

/** How the work under a grant ended. The history keeps it, and the next holder is told. */
export interface WorkReport {
  result?: replies.GrantResult;
  detail?: string;
}

export interface Grant extends Omit<replies.GrantReply, "remaining_ms">, AsyncDisposable {
  /** Aborts, with a `CleatError`, when the grant is lost: before the cluster could expire it. Never after a release. */
  readonly signal: AbortSignal;
  /** How long the grant is certain not to expire, in milliseconds: 0 once it has ended, Infinity if it never will. */
  remainingMs(): number;
  /** Does nothing if the grant has ended already. */
  release(report?: WorkReport): Promise<void>;
  /** Extends a grant that has a TTL of its own. */
  renew(ttl?: Duration): Promise<void>;
  /** Turns an exclusive grant into a shared one, without letting go. */
  downgrade(): Promise<void>;
  /** Acquires while holding this grant: fails with `deadlock` rather than wait in a cycle. */
  acquire(names: string | readonly string[], options?: NestedAcquireOptions): Promise<Grant>;
}

export type Task<Result> = (grant: Grant) => Result | Promise<Result>;

export interface Leader {
  /** What the leader passed to `campaign`. */
  readonly value: string;
  readonly owner: string;
  readonly fence: number;
}

export interface Election {
  /** Resolves once this client leads. The grant's `signal` aborts if it stops leading. */
  campaign(value?: string, options?: CallOptions & { wait?: Duration }): Promise<Grant>;
  /** Gives up the lead, or the campaign. */
  resign(): Promise<void>;
  leader(options?: ReadOptions): Promise<Leader | null>;
  /** Yields the leader now, and again whenever it changes. */
  observe(options?: CallOptions): AsyncIterableIterator<Leader | null>;
}

export interface Cluster {
  addMember(id: string, address: string): Promise<replies.StatusReply>;
  updateMember(id: string, address: string): Promise<replies.StatusReply>;
  removeMember(id: string): Promise<replies.StatusReply>;
  transferLeadership(id?: string): Promise<replies.StatusReply>;
  /** Has the members compare their states. One that differs from a majority is rebuilt. */
  verify(): Promise<replies.VerifyReply>;
  /** The bytes of a backup file. */
  backup(): AsyncIterableIterator<Uint8Array>;
}

export interface Locks extends AsyncDisposable {
  /** Waits for the lock, or for all of several in one step. */
  acquire(names: string | readonly string[], options?: AcquireOptions): Promise<Grant>;
  /** Does not wait; null when busy. A serial that comes too late is an error, `superseded`. */
  tryAcquire(names: string | readonly string[], options?: AcquireOptions): Promise<Grant | null>;
  /** Holds the lock while the task runs, and reports whether it threw. Rejects with `lost` if it was lost meanwhile. */
  withLock<Result>(names: string | readonly string[], task: Task<Result>): Promise<Result>;
  withLock<Result>(names: string | readonly string[], options: AcquireOptions, task: Task<Result>): Promise<Result>;
  /** Takes up a grant that has a lifetime of its own, from its token. */
  resume(name: string, token: string, options?: CallOptions): Promise<Grant>;

  create(name: string, options?: CreateOptions & { acquired?: true }): Promise<Grant>;
  create(name: string, options: CreateOptions): Promise<Grant | null>;
  exists(name: string, options?: CallOptions & OptionsFor<"exists">): Promise<boolean>;
  delete(name: string, options: string | (CallOptions & OptionsFor<"delete">)): Promise<void>;
  /** False if `ifHeld` or `force` found nothing to release. A string is a token, here and below. */
  release(name: string, options: string | ReleaseOptions): Promise<boolean>;
  renew(
    name: string,
    options: string | (CallOptions & OptionsFor<"renew"> & { token: string }),
  ): Promise<replies.GrantReply>;
  check(name: string, options: string | (CallOptions & OptionsFor<"check">)): Promise<boolean>;
  downgrade(
    name: string,
    options: string | (CallOptions & OptionsFor<"downgrade"> & { token: string }),
  ): Promise<replies.GrantReply>;
  /** Reads the context, after setting whatever is given. */
  context(name: string, options?: ContextOptions): Promise<replies.Context>;
  admin(name: string, options: AdminOptions): Promise<replies.AdminReply>;

  /** Compare-and-set on the oldest grant whose claim matches; null if none does. */
  updateClaim(name: string, options: CallOptions & OptionsFor<"update_claim">): Promise<replies.Holder | null>;
  /** False if no grant's claim matches. */
  releaseClaim(name: string, options: CallOptions & OptionsFor<"release_claim">): Promise<boolean>;

  /** One page. */
  ls(options?: ListOptions): Promise<replies.LockPage>;
  show(name: string, options?: CallOptions & OptionsFor<"show">): Promise<replies.LockDetail>;
  history(name: string, options?: CallOptions & OptionsFor<"history">): Promise<readonly replies.PastGrant[]>;
  /** One page of the locks that have a serial or a result, each with its last run and last success. */
  jobs(options?: CallOptions & OptionsFor<"jobs">): Promise<replies.JobPage>;

  /** With `wait`, resolves once no lock under the prefix is held. */
  freeze(prefix: string, options?: CallOptions & Omit<OptionsFor<"freeze">, "prefix">): Promise<replies.FreezeReply>;
  /** False if that prefix was not frozen. */
  thaw(prefix: string, options?: CallOptions & { note?: string }): Promise<boolean>;
  freezes(options?: ReadOptions): Promise<readonly replies.FreezeReply[]>;
  /** The latest admin actions, newest first. For older ones, pass the `id` of the last as `after`. */
  audit(name?: string, options?: CallOptions & OptionsFor<"audit">): Promise<readonly replies.AuditEntry[]>;

  /** Yields `ready`, then each event, through reconnects, with a `gap` wherever some were missed. */
  watch(options?: WatchOptions): AsyncIterableIterator<replies.LockEvent>;
  election(name: string): Election;

  /** The view of the first node that answers. */
  status(): Promise<replies.StatusReply>;
  readonly cluster: Cluster;
  /** Releases all that hangs on this client's lease, and disconnects. */
  close(): Promise<void>;
}
