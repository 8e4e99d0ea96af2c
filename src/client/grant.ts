import { COMMANDS, type Request } from "../protocol/commands.js";
import { CleatError, hasCode, toError } from "../protocol/errors.js";
import type { GrantReply, Mode, Previous, TokenState } from "../protocol/replies.js";
import { validate } from "../protocol/validate.js";
import { Alarm } from "../runtime/alarm.js";
import type { Acquired } from "../session/acquisition.js";
import type { Call } from "../session/call.js";
import { Deadline, DEADLINE_CHECK_MS, type Moment } from "../session/deadline.js";
import { type ClientLease, type Dependent, type RenewalStatus, renewalStatus } from "../session/lease.js";
import type { Session } from "../session/session.js";
import type { TokenListener } from "../session/token-listeners.js";
import { toRequest } from "./inputs.js";
import type { AcquireOptions, Duration, Grant, NestedAcquireOptions, WorkReport } from "./types.js";

/** The client that a grant belongs to. */
export interface Grantor {
  readonly session: Session;
  readonly isClosed: boolean;
  /** How often it has gone over to another cluster. */
  readonly moves: number;
  acquireUnder(parent: HeldGrant, names: string | readonly string[], options: AcquireOptions): Promise<Grant>;
}

const SAID_KEYS = { result: COMMANDS.release.keys.result, detail: COMMANDS.release.keys.detail };
type Said = Pick<Request<"release">, "result" | "detail" | "keep_for">;

const ENDED = ["bad_token", "lost", "deleted", "not_found"] as const;

const NOT_RENEWED =
  "The option ttl turns renewal off, and so do until and as. Leave it out to have the client renew the grant, " +
  "or call the grant's renew in time.";

/** A grant as its holder sees it. Only its data is public, so printing or serializing it shows nothing else. */
export class HeldGrant implements Grant, Dependent, TokenListener {
  readonly id: number;
  readonly name: string;
  readonly names: readonly string[];
  readonly token: string;
  readonly fence: number;
  readonly owner: string;
  readonly note: string;
  readonly priority: number;
  readonly serial: number | null;
  readonly as: string | null;
  mode: Mode;
  resources: number;
  slots: readonly number[];
  /** As of the last reply about this grant. */
  expires_at: string | null;
  readonly leased: boolean;
  readonly previous: Previous | null;

  readonly #client: Grantor;
  readonly #parent: HeldGrant | undefined;
  readonly #lease: ClientLease | undefined;
  readonly #moves: number;
  #deadline: Deadline | undefined;
  #isConfirming = false;
  /** The latest `renew`, and what the last one to end came to. */
  #renewed: { call: Call; error?: CleatError | undefined; isCapped?: boolean } | undefined;
  #alarm: Alarm | undefined;
  #controller: AbortController | undefined;
  #lostWith: CleatError | undefined;
  #releasing: Promise<void> | undefined;
  #isHeld = true;
  /** Its release found that it had been ended by force, and the news had not arrived. */
  #wasFoundEnded = false;
  /** This grant and each `reentrant` acquire of it that has not been released yet. */
  #entries: Set<object> | undefined;

  constructor(client: Grantor, { reply, askedAt, hold }: Acquired, parent: HeldGrant | undefined) {
    this.id = reply.id;
    this.name = reply.name;
    this.names = reply.names;
    this.token = reply.token;
    this.fence = reply.fence;
    this.owner = reply.owner;
    this.note = reply.note;
    this.priority = reply.priority;
    this.serial = reply.serial;
    this.as = reply.as;
    this.mode = reply.mode;
    this.resources = reply.resources;
    this.slots = reply.slots;
    this.expires_at = reply.expires_at;
    this.leased = hold !== undefined;
    this.previous = reply.previous;
    this.#client = client;
    this.#moves = client.moves;
    this.#parent = parent;
    this.#lease = hold?.lease;
    this.#count(reply, askedAt);
    if (!hold) return;
    hold.lease.replace(hold.place, this);
    client.session.listeners.add(this.token, this);
  }

  get isHolder(): boolean {
    return true;
  }

  /** Made on first use, since most grants never need one. Only then is a grant with its own lifetime followed. */
  get signal(): AbortSignal {
    this.remainingMs();
    if (this.#controller) return this.#controller.signal;
    this.#controller = new AbortController();
    if (this.#lostWith) this.#controller.abort(this.#lostWith);
    else if (this.#isHeld) {
      if (!this.#lease && !this.#client.isClosed) {
        this.#client.session.listeners.add(this.token, this);
        this.#client.session.refresh(this.token);
      }
      this.#watchDeadline();
    }
    return this.#controller.signal;
  }

  /** Why it was lost, if it has been. */
  get loss(): CleatError | undefined {
    this.remainingMs();
    if (!this.#wasFoundEnded) return this.#lostWith;
    return new CleatError("lost", `The grant of ${this.name} had ended before it was released.`);
  }

  /** For `cleat run`, to say why the time is running out. */
  get renewal(): RenewalStatus {
    const lease = this.#lease;
    if (lease) return { ...lease.renewal, isCapped: (this.#deadline?.remainingMs() ?? Infinity) <= lease.timeLeftMs };
    const { call, error, isCapped = false } = this.#renewed ?? {};
    return { ...renewalStatus(this.#client.session.clock.now(), call, error), isCapped };
  }

  remainingMs(): number {
    if (!this.#isHeld) return 0;
    if (this.#moves !== this.#client.moves) {
      this.#lose(new CleatError("lost", `${this.name} was granted by a cluster that no longer answers.`));
    }
    const ownMs = this.#deadline?.remainingMs() ?? Infinity;
    if (ownMs === 0) this.#lose(this.#ended(`The grant of ${this.name} has run out.`));
    else if (this.#deadline?.isInDoubt) this.#settleDoubt();
    const remainingMs = Math.min(ownMs, this.#lease?.remainingMs() ?? Infinity);
    return this.#isHeld ? remainingMs : 0;
  }

  release(report?: WorkReport): Promise<void> {
    return this.#leave(this, report);
  }

  /**
   * Ends the grant without a release. If no work was done under it, it leaves no trace and its serial is put back.
   * Otherwise it ends as if its holder had died. The client's `close` waits for the cluster to hear of it.
   */
  abandon({ wasUsed }: { wasUsed: boolean }): void {
    this.#letGo();
    // With its lease gone, a grant that was used expires by itself. Under version 1 there is no other way to end it so.
    if (wasUsed && (this.#client.session.rulesVersion < 2 || this.#lease?.status === "ended"))
      this.#lease?.end(new CleatError("lost", "It was abandoned."));
    else this.#client.session.persist("cancel", wasUsed ? { token: this.token, used: true } : { token: this.token });
  }

  /** Releases it however often it has been re-entered. */
  releaseWhole(said?: Said): Promise<void> {
    return (this.#releasing ??= this.#release(said));
  }

  async renew(ttl?: Duration): Promise<void> {
    await this.#change("renew", toRequest("renew", { name: this.name, token: this.token }, { ttl }));
  }

  async downgrade(): Promise<void> {
    await this.#change("downgrade", { name: this.name, token: this.token });
  }

  async acquire(names: string | readonly string[], options: NestedAcquireOptions = {}): Promise<Grant> {
    if (this.loss) throw this.loss;
    const line = this.#line();
    const wanted = [names].flat();
    const covers = (grant: HeldGrant): boolean =>
      wanted.every((name) => grant.names.includes(name)) &&
      (options.mode === "shared" || grant.resources >= (options.resources ?? 1));
    const entered = options.reentrant ? line.find(covers) : undefined;
    if (entered) return entered.#enterAgain();
    const holding = [...line.map((grant) => grant.token), ...(options.holding ?? [])];
    return this.#client.acquireUnder(this, names, { ...options, holding });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  tokenChanged({ grant, ended }: TokenState): void {
    if (ended) this.#lose(this.#ended(ended.message, { cause: toError(ended) }));
    // A grant only ever shrinks, so this also ignores news that a reply has overtaken.
    else if (grant && grant.resources < this.resources) this.#update(grant);
  }

  leaseEnded(error: CleatError): void {
    if (this.#client.isClosed) this.#lose(new CleatError("lost", `${this.name} was released when its client closed.`));
    else this.#lose(new CleatError("lost", `${this.name} was lost. ${error.message}`, { reason: "lease_ended" }));
  }

  /** A view of the same grant with its own `release`, so that releasing one entry twice cannot end another's hold. */
  #enterAgain(): Grant {
    const release = (report?: WorkReport): Promise<void> => this.#leave(entry, report);
    const entry = new Proxy(this, {
      get: (_, key) => {
        if (key === "release" || key === Symbol.asyncDispose) return release;
        const value: unknown = Reflect.get(this, key);
        return typeof value === "function" ? (value.bind(this) as unknown) : value;
      },
    });
    (this.#entries ??= new Set([this])).add(entry);
    return entry;
  }

  #leave(entry: object, report: WorkReport | undefined): Promise<void> {
    let said: Said | undefined;
    try {
      const { result, detail } = report ?? {};
      if ((result ?? detail) !== undefined) said = validate("release", SAID_KEYS, { result, detail });
    } catch (error) {
      return Promise.reject(error as Error);
    }
    this.#entries?.delete(entry);
    return this.#entries?.size ? Promise.resolve() : this.releaseWhole(said);
  }

  /** This grant and those that it was acquired through, as far as they are still held. */
  #line(): HeldGrant[] {
    const above = this.#parent ? this.#parent.#line() : [];
    return this.remainingMs() > 0 ? [this, ...above] : above;
  }

  #release(said: Said | undefined): Promise<void> {
    const { session, isClosed } = this.#client;
    const remainingMs = this.remainingMs();
    this.#letGo();
    // A node sends no notice of a release to the stream that it came from.
    for (const copy of session.listeners.of(this.token)) if (copy instanceof HeldGrant) copy.#letGo();
    if (isClosed && this.#lease) return Promise.resolve();
    const request: Request<"release"> = { name: this.name, token: this.token, if_held: true };
    // Version 1 of the rules keeps no result, and that must not stand in the way of the release.
    if (said?.result && session.rulesVersion >= 2) request.result = said.result;
    if (said?.detail && session.rulesVersion >= 2) request.detail = said.detail;
    if (said?.keep_for) request.keep_for = said.keep_for;
    // The cluster may still hold a grant that this client counts as lost, so the release is sent in any case.
    const keepTrying = (): void => session.persist("release", request, (error) => error && giveUp());
    // A plain cancel would put back the serial of work that has been done.
    const giveUp = (): void =>
      session.persist("cancel", { token: this.token, ...(this.serial !== null && { used: true }) });
    if (remainingMs === 0) {
      keepTrying();
      return Promise.resolve();
    }
    return new Promise((resolve, reject) => {
      const call = session.send("release", request, (error, reply) => {
        if (!error) {
          // After its deadline, the grant may simply have expired while the release was on its way.
          this.#wasFoundEnded =
            !reply.released && !this.#client.isClosed && session.clock.now() < call.createdAt + remainingMs;
          return resolve();
        }
        // Its holder has let go already, so it must be released even if it cannot be kept.
        if (request.keep_for && (error.code === "invalid" || error.reason === "state_full")) {
          session.persist("release", { ...request, keep_for: undefined }, (again) => again && giveUp());
          return reject(new CleatError(error.code, `${error.message} It is released without that.`, error));
        }
        // Left on a lease that this client goes on renewing, the grant would be held for ever.
        if (error.code === "unavailable" || error.code === "limit") keepTrying();
        else if (this.#lease) giveUp();
        reject(error);
      });
    });
  }

  #change(command: "renew" | "downgrade", request: { name: string; token?: string; ttl?: number }): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.remainingMs() === 0) throw this.#lostWith ?? new CleatError("lost", `${this.name} has been released.`);
      const call = this.#client.session.send(command, request, (error, reply) => {
        if (command === "renew") {
          // The time that the reply took is allowed for, since a repeated reply has that much less left.
          const leastMs = (request.ttl ?? 0) - (this.#client.session.clock.now() - call.createdAt) - 1;
          const isCapped = error ? this.renewal.isCapped : (reply.remaining_ms ?? Infinity) < leastMs;
          this.#renewed = { call, error, isCapped };
        }
        if (hasCode(error, ...ENDED)) {
          this.#lose(this.#ended(`The grant of ${this.name} has ended.`, { cause: error }));
        }
        if (this.#lostWith ?? error) return reject(this.#lostWith ?? (error as CleatError));
        this.#update(reply);
        if (command === "renew") this.#count(reply, call);
        resolve();
      });
      if (command === "renew") this.#renewed = { ...this.#renewed, call };
    });
  }

  #update(reply: GrantReply): void {
    this.mode = reply.mode;
    this.resources = reply.resources;
    this.slots = reply.slots;
    this.expires_at = reply.expires_at;
  }

  #count({ remaining_ms }: GrantReply, askedAt: Moment): void {
    if (remaining_ms !== null)
      (this.#deadline ??= new Deadline(this.#client.session.clock)).extend(askedAt, remaining_ms);
  }

  /** Asks the cluster how long the grant has left. If that fails, the wall clock decides. */
  #settleDoubt(): void {
    if (this.#isConfirming || this.#client.isClosed) return;
    this.#isConfirming = true;
    const done = (error: CleatError | undefined, reply: GrantReply): void => {
      if (hasCode(error, ...ENDED)) this.#lose(this.#ended(`The grant of ${this.name} has ended.`));
      if (error) return;
      this.#isConfirming = false;
      this.#count(reply, call);
    };
    const call = this.#client.session.send("confirm", { token: this.token }, done, { background: true });
  }

  #watchDeadline(): void {
    if (!this.#deadline || this.remainingMs() === 0) return;
    this.#alarm ??= new Alarm(this.#client.session.clock, () => this.#watchDeadline());
    this.#alarm.ringWithin(Math.min(this.#deadline.remainingMs(), DEADLINE_CHECK_MS));
  }

  /** After a stall, the cluster's news of an expiry may be read before this client has looked at its own deadline. */
  #ended(message: string, options?: ErrorOptions): CleatError {
    const wasNotRenewed = !this.leased && this.#deadline?.remainingMs() === 0;
    return new CleatError("lost", wasNotRenewed ? `${message} ${NOT_RENEWED}` : message, options);
  }

  #lose(error: CleatError): void {
    if (!this.#isHeld) return;
    this.#lostWith = error;
    this.#letGo();
    this.#controller?.abort(error);
  }

  #letGo(): void {
    this.#isHeld = false;
    this.#alarm?.stop();
    this.#lease?.delete(this);
    this.#client.session.unfollow(this.token, this);
  }
}
