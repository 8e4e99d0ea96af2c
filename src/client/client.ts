import type { CommandName, Replies, Request, StreamRequest } from "../protocol/commands.js";
import { badTokenMessage, CleatError, hasCode } from "../protocol/errors.js";
import type * as replies from "../protocol/replies.js";
import type { Clock } from "../runtime/clock.js";
import { type AcquisitionPlan, runAcquisition } from "../session/acquisition.js";
import { momentOf } from "../session/deadline.js";
import { planDetached } from "../session/detached.js";
import { freezeAndWait } from "../session/freezing.js";
import { LeaseKeeper } from "../session/lease.js";
import { Session } from "../session/session.js";
import { ClusterGuard } from "./cluster-guard.js";
import { ClusterClient } from "./cluster.js";
import { Connection } from "./connection.js";
import { LockElection } from "./election.js";
import { shuffled } from "./endpoints.js";
import { type Grantor, HeldGrant } from "./grant.js";
import { toRequest } from "./inputs.js";
import { joinPages, type PagedName } from "./pages.js";
import type { Transport } from "./transport.js";
import type * as t from "./types.js";
import { watchEvents, type WatchParts } from "./watch.js";

export interface ClientParts {
  readonly transport: Transport;
  readonly clock: Clock;
  readonly newSecret: () => string;
  readonly ttlMs: number;
  readonly owner: string;
  /** The guard with which the transport checks the cluster of each answer, if it has one. */
  readonly guard?: ClusterGuard;
  /** Uniform in [0, 1). */
  readonly random?: () => number;
  /** The endpoints are tried as they are listed, rather than in a random order that spreads clients over them. */
  readonly keepsOrder?: boolean;
}

type LockNames = string | readonly string[];
type OptionsOf<Method extends keyof t.Locks> = t.Locks[Method] extends (name: string, options: infer O) => unknown
  ? O
  : never;

/** How long `close` waits for a cluster that was answering until now. */
const CLOSING_MS = 5000;

export class LockClient implements t.Locks, Grantor {
  readonly session: Session;
  readonly cluster: ClusterClient;
  readonly #parts: ClientParts & WatchParts;
  readonly connection: Connection;
  readonly leases: LeaseKeeper;
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;

  constructor(given: ClientParts) {
    const { clock, transport, ttlMs, random = Math.random } = given;
    const { endpoints } = transport;
    const guard = given.guard ?? new ClusterGuard({ clock, ttlMs, endpointCount: endpoints.length });
    const order = given.keepsOrder ? endpoints : shuffled(endpoints, random);
    const parts = (this.#parts = { ...given, guard, random, order });
    guard.onMove = (from, to) => this.#leaveCluster(from, to);
    let connection: Connection | undefined;
    this.session = new Session(clock, parts.newSecret, (listener) => (connection = new Connection(parts, listener)));
    this.connection = connection as Connection;
    this.leases = new LeaseKeeper(this.session, parts.ttlMs);
    this.cluster = new ClusterClient(clock, transport, guard, this.#closing.signal);
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  get moves(): number {
    return this.#parts.guard.moves;
  }

  acquire(names: LockNames, options?: t.AcquireOptions): Promise<t.Grant> {
    return this.acquireUnder(undefined, names, options);
  }

  acquireUnder(
    parent: HeldGrant | undefined,
    names: LockNames,
    options: t.AcquireOptions | undefined,
    isPatient = false,
  ): Promise<HeldGrant> {
    try {
      const input: Record<string, unknown> = Array.isArray(names)
        ? { name: names[0], names: names.slice(1) }
        : { name: names };
      const request = toRequest("acquire", input, options);
      request.wait ??= Infinity;
      if (request.as !== undefined && request.until === undefined) request.ttl ??= Infinity;
      return this.#take(
        { command: "acquire", request },
        options,
        (acquired) => new HeldGrant(this, acquired, parent),
        isPatient,
      );
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  async tryAcquire(names: LockNames, options?: t.AcquireOptions): Promise<t.Grant | null> {
    try {
      return await this.acquire(names, { ...options, wait: options?.wait ?? 0 });
    } catch (error) {
      if (hasCode(error, "busy", "timeout")) return null;
      throw error;
    }
  }

  async withLock<Result>(
    names: LockNames,
    second: t.AcquireOptions | t.Task<Result>,
    third?: t.Task<Result>,
  ): Promise<Result> {
    const [options, task] = typeof second === "function" ? [undefined, second] : [second, third];
    if (typeof task !== "function") throw new CleatError("invalid", "withLock needs a function to run.");
    if (options?.as !== undefined)
      throw new CleatError("invalid", "A grant with as outlives its caller, so only acquire takes it.");
    const grant = await this.acquireUnder(undefined, names, options);
    // Asking for the signal is what makes the client follow a grant that is not on its lease.
    if (!grant.leased) void grant.signal;
    let outcome: { result: Result } | { error: unknown };
    try {
      outcome = { result: await task(grant) };
    } catch (error) {
      outcome = { error };
    }
    // The work is done and was protected, so a release that fails is no failure of it: the client goes on trying.
    await grant.release({ result: "error" in outcome ? "failed" : "ok" }).catch(() => undefined);
    const { loss } = grant;
    if (loss)
      throw "error" in outcome && outcome.error !== loss
        ? new CleatError("lost", loss.message, { cause: outcome.error })
        : loss;
    if ("error" in outcome) throw outcome.error;
    return outcome.result;
  }

  async resume(name: string, token: string, options?: t.CallOptions): Promise<t.Grant> {
    const askedAt = momentOf(this.#parts.clock);
    if (!(await this.check(name, { ...options, token }))) {
      throw new CleatError("bad_token", badTokenMessage(name));
    }
    const reply = await this.session.call("confirm", { token: token.trim() }, options);
    if (reply.leased)
      throw new CleatError("invalid", "That grant hangs on a client's lease. Acquire with ttl to pass one on.");
    return new HeldGrant(this, { reply, askedAt, hold: undefined }, undefined);
  }

  create(name: string, options?: t.CreateOptions & { acquired?: true }): Promise<t.Grant>;
  create(name: string, options: t.CreateOptions): Promise<t.Grant | null>;
  async create(name: string, options?: t.CreateOptions): Promise<t.Grant | null> {
    const request = toRequest("create", { name }, options);
    if (request.acquired === false) return (await this.#send("create", request, options)).grant as null;
    return this.#take({ command: "create", request }, options, (acquired) => new HeldGrant(this, acquired, undefined));
  }

  async exists(name: string, options?: t.ReadOptions): Promise<boolean> {
    return (await this.#run("exists", name, options)).exists;
  }

  async delete(name: string, options: OptionsOf<"delete">): Promise<void> {
    await this.#run("delete", name, options);
  }

  async release(name: string, options: OptionsOf<"release">): Promise<boolean> {
    return (await this.#run("release", name, options)).released;
  }

  renew(name: string, options: OptionsOf<"renew">): Promise<replies.GrantReply> {
    return this.#run("renew", name, options);
  }

  async check(name: string, options: OptionsOf<"check">): Promise<boolean> {
    return (await this.#run("check", name, options)).live;
  }

  downgrade(name: string, options: OptionsOf<"downgrade">): Promise<replies.GrantReply> {
    return this.#run("downgrade", name, options);
  }

  async context(name: string, options?: t.ContextOptions): Promise<replies.Context> {
    return (await this.#run("context", name, options)).context;
  }

  admin(name: string, options: t.AdminOptions): Promise<replies.AdminReply> {
    return this.#run("admin", name, options);
  }

  async updateClaim(name: string, options: OptionsOf<"updateClaim">): Promise<replies.Holder | null> {
    return (await this.#run("update_claim", name, options)).holder;
  }

  async releaseClaim(name: string, options: OptionsOf<"releaseClaim">): Promise<boolean> {
    return (await this.#run("release_claim", name, options)).released;
  }

  async ls(options?: t.ListOptions): Promise<Replies["ls"]> {
    return this.#send("ls", toRequest("ls", {}, options), options);
  }

  show(name: string, options?: OptionsOf<"show">): Promise<replies.LockDetail> {
    return this.#run("show", name, options);
  }

  async history(name: string, options?: OptionsOf<"history">): Promise<readonly replies.PastGrant[]> {
    return (await this.allPages("history", toRequest("history", { name }, options), options)).history;
  }

  async jobs(options?: Parameters<t.Locks["jobs"]>[0]): Promise<replies.JobPage> {
    return this.#send("jobs", toRequest("jobs", {}, options), options);
  }

  async freeze(prefix: string, options?: OptionsOf<"freeze">): Promise<replies.FreezeReply> {
    return this.#send("freeze", toRequest("freeze", { prefix }, options), options);
  }

  async thaw(prefix: string, options?: OptionsOf<"thaw">): Promise<boolean> {
    return (await this.#send("thaw", toRequest("thaw", { prefix }, options), options)).thawed;
  }

  async freezes(options?: t.ReadOptions): Promise<readonly replies.FreezeReply[]> {
    return (await this.allPages("freezes", toRequest("freezes", {}, options), options)).freezes;
  }

  async audit(name?: string, options?: OptionsOf<"audit">): Promise<readonly replies.AuditEntry[]> {
    return (await this.allPages("audit", toRequest("audit", { name }, options), options)).audit;
  }

  /** A listing's pages as one. `next` is set only if its `limit` cut it short. */
  allPages<Name extends PagedName>(
    command: Name,
    request: Request<Name>,
    options?: t.CallOptions,
  ): Promise<Replies[Name]> {
    return joinPages(command, request, (page) => this.#send(command, page, options));
  }

  watch(options: t.WatchOptions = {}): AsyncIterableIterator<replies.LockEvent> {
    return watchEvents(this.#parts, this.connection.endpoint, options, this.#closing.signal);
  }

  election(name: string): t.Election {
    return new LockElection(this, name);
  }

  status(): Promise<replies.StatusReply> {
    return this.cluster.status();
  }

  /** A command with the keys and defaults of REST: an acquire does not wait, and its grant outlives this client. */
  async call<Name extends CommandName>(
    command: Name,
    request: Request<Name>,
    options?: Pick<t.AcquireOptions, "signal" | "onQueued">,
  ): Promise<Replies[Name]> {
    const plan = planDetached(command, request);
    return plan
      ? (this.#take(plan.order, options, plan.accept) as Promise<Replies[Name]>)
      : this.#send(command, request, options);
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#shutDown());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #shutDown(): Promise<void> {
    const { session } = this;
    const error = new CleatError("lost", "The client has been closed.");
    this.#closing.abort(error);
    const lease = this.leases.end(error);
    session.failAcquires(error);
    if (session.isOpen) {
      const options = { patienceMs: session.seemsUnavailable ? 0 : CLOSING_MS };
      if (lease !== undefined) session.send("close_lease", { lease }, () => undefined, options);
      await session.drain(options.patienceMs);
      await session
        .call("close_client", {}, { patienceMs: session.seemsUnavailable ? 0 : 1000 })
        .catch(() => undefined);
    }
    session.close(error);
    this.connection.disconnect();
    this.#parts.transport.close();
  }

  /** Ends every grant from the old cluster before the new one is used. Waiters queue again in the new cluster. */
  #leaveCluster(from: string, to: string): void {
    this.leases.end(new CleatError("lost", "Its cluster no longer answers.", { reason: "lease_ended" }));
    for (const listener of this.session.listeners.all()) if (listener instanceof HeldGrant) listener.remainingMs();
    process.emitWarning(
      `Cleat's cluster ${from} no longer answers, and most endpoints now lead to cluster ${to}. This client has ` +
        "lost its locks, and goes on with that one. To forbid that, pin it with clusterId or CLEAT_CLUSTER_ID.",
      { code: "CLEAT_CLUSTER_CHANGED" },
    );
  }

  #take<Result>(
    order: AcquisitionPlan<Result>["order"],
    options: Pick<t.AcquireOptions, "signal" | "onQueued"> | undefined,
    accept: AcquisitionPlan<Result>["accept"],
    isPatient = false,
  ): Promise<Result> {
    this.#closing.signal.throwIfAborted();
    order.request.owner ??= this.#parts.owner;
    const plan = {
      order,
      leases: this.leases,
      signal: options?.signal,
      onQueued: options?.onQueued,
      accept,
      isPatient,
    };
    return runAcquisition(this.session, plan);
  }

  async #run<Name extends CommandName>(
    command: Name,
    name: string,
    given: string | t.CallOptions | undefined,
  ): Promise<Replies[Name]> {
    const options = typeof given === "string" ? ({ token: given } as t.CallOptions) : given;
    return this.#send(command, toRequest(command, { name }, options), options);
  }

  #send<Name extends CommandName>(
    command: Name,
    request: Request<Name>,
    options?: t.CallOptions,
  ): Promise<Replies[Name]> {
    this.#closing.signal.throwIfAborted();
    if (command === "freeze") {
      return freezeAndWait(this.session, request as object as Request<"freeze">, options?.signal) as Promise<
        Replies[Name]
      >;
    }
    const release = command === "release" ? (request as object as Request<"release">) : undefined;
    const own = release && this.#grantReleasedBy(release);
    if (own) options?.signal?.throwIfAborted();
    const reply = own
      ? own.releaseWhole(release).then(() => ({ released: !own.loss }))
      : this.session.call(command, request as StreamRequest<Name>, { signal: options?.signal });
    return reply as Promise<Replies[Name]>;
  }

  /** A grant of this client must know that it is being released, or it would go on saying that it is held. */
  #grantReleasedBy({ name, token = "", force, resources, note }: Request<"release">): HeldGrant | undefined {
    if (force || (resources ?? note) !== undefined) return undefined;
    const grant = this.session.listeners.of(token).find((listener) => listener instanceof HeldGrant);
    return grant?.names.includes(name) && grant.remainingMs() > 0 ? grant : undefined;
  }
}
