import type { Request, StreamRequest } from "../protocol/commands.js";
import { CleatError, hasCode, toError } from "../protocol/errors.js";
import { UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { GrantReply, TokenState } from "../protocol/replies.js";
import { onAbort } from "../runtime/abort.js";
import type { Call } from "./call.js";
import type { Moment } from "./deadline.js";
import type { ClientLease, Dependent, LeaseKeeper } from "./lease.js";
import type { Session } from "./session.js";
import type { TokenListener } from "./token-listeners.js";

export interface Acquired {
  readonly reply: GrantReply;
  /** What to count the reply's `remaining_ms` from. */
  readonly askedAt: Moment;
  /** The lease that the grant stays on, and the dependent whose place it takes there. */
  readonly hold: { readonly lease: ClientLease; readonly place: Dependent } | undefined;
}

export interface AcquisitionPlan<Result> {
  /** With no `ttl` or `until`, the grant stays on the lease. `create` acquires too, and never waits. */
  readonly order:
    { command: "acquire"; request: Request<"acquire"> } | { command: "create"; request: Request<"create"> };
  readonly leases: LeaseKeeper;
  readonly signal?: AbortSignal | undefined;
  readonly onQueued?: ((waiter: { id: number }) => void) | undefined;
  /** The request has an idempotency key, so the caller may come back for it: giving up here undoes nothing. */
  readonly isResumable?: boolean;
  /** It waits through an outage from the start, and not only once it has queued. */
  readonly isPatient?: boolean | undefined;
  /** Runs at the moment of the grant, before any later news of it is read. */
  readonly accept: (acquired: Acquired, created: boolean) => Result;
}

/** After its wait has passed, how long a waiter gives the cluster to say so. */
const TIMEOUT_GRACE_MS = 2000;
/** How long a failed acquire waits for its cancel to be acknowledged, so that its caller then finds nothing held. */
const CANCEL_GRACE_MS = 500;

export function runAcquisition<Result>(session: Session, plan: AcquisitionPlan<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    plan.signal?.throwIfAborted();
    new Acquisition(session, plan, { resolve, reject }).begin();
  });
}

type Settler<Result> = { resolve(result: Result): void; reject(error: unknown): void };

interface Granted {
  reply: GrantReply;
  /** Undefined after a notice, which answers no request and so gives no moment to count a deadline from. */
  readonly askedAt: Moment | undefined;
}

/** An attempt goes down this list, skipping what it does not need. A lost lease or token starts another from the top. */
type Phase =
  | { readonly is: "idle" }
  /** The request will hang on a lease that the cluster has not confirmed yet. */
  | { readonly is: "openingLease" }
  | { readonly is: "asking"; readonly call: Call }
  | { readonly is: "queued" }
  /** It has a grant, and is moving it off the lease, settling its serial or asking for its deadline. */
  | { readonly is: "confirming"; readonly call: Call }
  /** It has a grant on a lease that may have ended during an outage. The grant is worth nothing until that is known. */
  | { readonly is: "checkingLease"; readonly granted: Granted }
  | { readonly is: "over" };

/** One acquire, through waiting, lost leases and outages, until the caller has a grant or certainly has none. */
class Acquisition<Result> implements Dependent, TokenListener {
  readonly isHolder = false;
  readonly #session: Session;
  readonly #plan: AcquisitionPlan<Result>;
  readonly #caller: Settler<Result>;
  #phase: Phase = { is: "idle" };
  #token = "";
  #lease: ClientLease | undefined;
  /** The acquire, while the cluster may hold something for it. */
  #sent: Call | undefined;
  #created = false;
  /** In this attempt or an earlier one. */
  #hasQueued = false;
  /** Some attempt has sent a confirm for its serial, which may thus be spent even though the caller got nothing. */
  #mayHaveSpentSerial = false;
  /** Cancels that the cluster has not acknowledged yet. Until it has, those attempts may hold the lock. */
  #cancelsUnderWay = 0;
  #allCancelled: (() => void) | undefined;
  #cancelTimer: (() => void) | undefined;
  /** Undefined for `create`. */
  readonly #terms: Request<"acquire"> | undefined;
  readonly #waitMs: number;
  readonly #startedAt: number;
  readonly #staysOnLease: boolean;
  #stopListening: (() => void) | undefined;

  constructor(session: Session, plan: AcquisitionPlan<Result>, caller: Settler<Result>) {
    this.#session = session;
    this.#plan = plan;
    this.#caller = caller;
    const { order } = plan;
    this.#terms = order.command === "acquire" ? order.request : undefined;
    this.#waitMs = this.#terms?.wait ?? 0;
    this.#staysOnLease = order.request.ttl === undefined && order.request.until === undefined;
    this.#startedAt = session.clock.now();
  }

  begin(): void {
    const { signal } = this.#plan;
    if (signal) this.#stopListening = onAbort(signal, () => this.#fail(signal.reason));
    this.#attempt();
  }

  get #waitLeftMs(): number {
    return this.#waitMs === Infinity ? Infinity : Math.ceil(this.#startedAt + this.#waitMs - this.#session.clock.now());
  }

  /** Until it has queued, an acquire is a call like any other. From then on it rides out an outage. */
  get #patienceMs(): number {
    return this.#ridesOutOutage ? Math.max(0, this.#waitLeftMs) + TIMEOUT_GRACE_MS : UNAVAILABLE_AFTER_MS;
  }

  get #ridesOutOutage(): boolean {
    return this.#hasQueued || (this.#plan.isPatient === true && this.#waitMs > 0);
  }

  #attempt(): void {
    this.#token = this.#session.newSecret();
    if (this.#waitMs === 0 && !this.#staysOnLease) return this.#sendOrder();
    const lease = (this.#lease = this.#plan.leases.current());
    lease.add(this);
    if (lease.status === "open") return this.#sendOrder();
    this.#enter({ is: "openingLease" }, this.#patienceMs, "Nothing was changed.");
    lease.askForNews(this);
  }

  leaseConfirmed(): void {
    const phase = this.#phase;
    if (phase.is === "checkingLease") this.#deliver(phase.granted, true);
    else if (phase.is === "openingLease") this.#sendOrder();
  }

  #sendOrder(): void {
    const { command, request } = this.#plan.order;
    // V8 gives a spread that gains a key a shape of its own each time, which slows all that reads it.
    const order = Object.assign({}, request, { token: this.#token }) as StreamRequest<"acquire">;
    if (this.#lease) order.lease = this.#lease.id;
    if (this.#ridesOutOutage) order.wait = Math.max(1, this.#waitLeftMs);
    if (order.clock !== undefined) order.clock += Math.round(this.#session.clock.now() - this.#startedAt);
    const options = this.#ridesOutOutage ? { patienceMs: this.#patienceMs } : undefined;
    const call: Call =
      command === "acquire"
        ? this.#session.send("acquire", order, (error, tokenState) => this.#answered(call, error, tokenState), options)
        : this.#session.send<"create">("create", order, (error, reply) => {
            this.#created = !error && reply.created;
            const grant = reply?.grant;
            this.#answered(call, error, { token: grant?.token ?? "", grant, queued: null, ended: null });
          });
    this.#sent = call;
    this.#enter({ is: "asking", call });
  }

  #answered(call: Call, error: CleatError | undefined, tokenState: TokenState): void {
    if (error) {
      // A refusal of the only attempt is final. Any other failure may have left something behind.
      if (call.isAnswered && call.attempts <= 1 && error.code !== "unavailable") this.#sent = undefined;
      // A call that has sat out a long outage carries a time that has gone stale.
      const isOld = this.#session.clock.now() - call.createdAt > UNAVAILABLE_AFTER_MS;
      if (error.reason === "clock_skew" && isOld) return this.#startOver();
      return error.reason === "lease_ended" ? this.#leaseRefused(error) : this.#fail(error);
    }
    // A repeat under an idempotency key is answered with the first request's token.
    this.#token = tokenState.token;
    if (tokenState.ended) {
      this.#sent = undefined;
      return this.#plan.isResumable ? this.#fail(toError(tokenState.ended)) : this.#vanished();
    }
    if (tokenState.grant) this.#deliver({ reply: tokenState.grant, askedAt: call }, false);
    if (this.#phase.is === "over") return;
    if (this.#lease) this.#session.listeners.add(this.#token, this);
    if (tokenState.grant) return;
    this.#hasQueued = true;
    this.#enter({ is: "queued" }, this.#patienceMs, "The wait has passed.");
    try {
      if (tokenState.queued) this.#plan.onQueued?.(tokenState.queued);
    } catch (thrown) {
      this.#fail(thrown);
    }
  }

  tokenChanged({ grant, ended }: TokenState): void {
    const phase = this.#phase;
    if (grant && phase.is === "queued") this.#deliver({ reply: grant, askedAt: undefined }, false);
    else if (grant && phase.is === "checkingLease" && grant.resources < phase.granted.reply.resources) {
      const { mode, resources, slots } = grant;
      phase.granted.reply = { ...phase.granted.reply, mode, resources, slots };
    } else if (ended) {
      this.#sent = undefined;
      if (ended.reason === "lease_ended") this.#leaseRefused(toError(ended));
      else if (ended.reason === "token_ended" && !this.#plan.isResumable) this.#vanished();
      else if (ended.reason === "token_ended" || ended.reason === "granted_as") this.#startOver();
      else this.#fail(toError(ended));
    }
  }

  /** The token ended while this client was not listening, for a reason that asking again will show. */
  #vanished(): void {
    if (this.#hasQueued || this.#waitMs > 0) this.#hasQueued = true;
    else return this.#fail(new CleatError("lost", "The grant ended before it could be delivered."));
    if (this.#mayAskAgain) return this.#startOver();
    const [code, how] =
      this.#waitLeftMs > 0 ? (["superseded", "most likely gave way"] as const) : (["timeout", "ran out"] as const);
    this.#fail(
      new CleatError(code, `The wait for ${this.#plan.order.request.name} ${how} while the cluster was out of reach.`),
    );
  }

  /** With `supersede` and no serial, a second attempt would count as the latest, and end a request that is newer. */
  get #mayAskAgain(): boolean {
    return !this.#terms?.supersede || this.#terms.serial !== undefined || this.#plan.isResumable === true;
  }

  #leaseRefused(error: CleatError): void {
    if (this.#lease?.status === "ended") this.leaseEnded(error);
    else this.#lease?.end(error);
  }

  leaseEnded(error: CleatError): void {
    if (this.#phase.is === "over") return;
    const canRetry = error.reason === "lease_ended";
    if (canRetry && !this.#mayAskAgain && (this.#hasQueued || this.#sent)) {
      const { name } = this.#plan.order.request;
      return this.#fail(
        new CleatError(
          "lost",
          `The wait for ${name} lost its place, and asking again could supersede a newer request.`,
        ),
      );
    }
    const hasTime = this.#ridesOutOutage || this.#session.clock.now() - this.#startedAt < UNAVAILABLE_AFTER_MS;
    // A create whose outcome is unknown must not be sent again as a new one.
    if (canRetry && hasTime && !(this.#plan.order.command === "create" && this.#sent)) this.#startOver();
    else this.#fail(error);
  }

  #startOver(): void {
    this.#withdraw();
    // Under an idempotency key only the cluster knows the outcome: another node may have confirmed the grant.
    if (!this.#plan.isResumable && this.#ridesOutOutage && this.#waitLeftMs < -TIMEOUT_GRACE_MS) {
      return this.#fail(new CleatError("timeout", `The wait for ${this.#plan.order.request.name} ran out.`));
    }
    if (this.#cancelsUnderWay === 0 || this.#terms?.serial === undefined) return this.#attempt();
    // The attempt before may have taken the serial, which only its cancel puts back.
    this.#enter({ is: "idle" }, this.#patienceMs, "The wait has ended.");
    this.#allCancelled = () => this.#attempt();
  }

  #deliver(granted: Granted, isLeaseFresh: boolean): void {
    const lease = this.#lease;
    const { reply, askedAt } = granted;
    const hasConfirmed = this.#phase.is === "confirming" || this.#phase.is === "checkingLease";
    const needsNews = (!askedAt && reply.remaining_ms !== null) || (reply.serial !== null && !hasConfirmed);
    if (this.#staysOnLease ? needsNews : reply.leased) return this.#confirm();
    if (this.#staysOnLease && lease && lease.timeLeftMs <= (isLeaseFresh ? 0 : lease.ttlMs / 2)) {
      const patienceMs = Math.max(this.#patienceMs, UNAVAILABLE_AFTER_MS);
      if (this.#phase.is !== "checkingLease")
        this.#enter({ is: "checkingLease", granted }, patienceMs, "The grant was given back.");
      return lease.askForNews(this);
    }
    this.#finish();
    const hold = this.#staysOnLease && lease ? { lease, place: this } : undefined;
    if (!hold) lease?.delete(this);
    this.#caller.resolve(this.#plan.accept({ reply, askedAt: askedAt ?? NEVER, hold }, this.#created));
  }

  #confirm(): void {
    this.#mayHaveSpentSerial = this.#terms?.serial !== undefined;
    const patienceMs = Math.max(this.#patienceMs, UNAVAILABLE_AFTER_MS);
    const done = (error: CleatError | undefined, reply: GrantReply): void =>
      error ? this.#fail(error) : this.#deliver({ reply, askedAt: call }, false);
    const call = this.#session.send("confirm", { token: this.#token }, done, { patienceMs });
    this.#enter({ is: "confirming", call });
  }

  /** A phase that has no call to time it gives up after `patienceMs`, and tells the caller this outcome. */
  #enter(phase: Phase, patienceMs = Infinity, outcome = ""): void {
    this.#phase = phase;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    if (patienceMs === Infinity) return;
    this.#cancelTimer = this.#session.clock.after(patienceMs, () => this.#fail(this.#session.giveUp(outcome)));
  }

  #fail(error: unknown): void {
    if (this.#phase.is === "over") return;
    this.#allCancelled = undefined;
    // The caller would take this refusal to mean that someone else has done the work.
    if (this.#mayHaveSpentSerial && hasCode(error, "superseded") && error.reason === "serial_taken") {
      error = new CleatError("lost", `A grant to this caller ended before it could be used. ${error.message}`);
    }
    // A refusal speaks for the present attempt alone. It must not say "no" while an earlier one may hold the lock.
    const isProvisional =
      this.#cancelsUnderWay > 0 && hasCode(error, "busy", "timeout", "superseded", "deadlock", "not_found", "deleted");
    this.#withdraw();
    this.#finish();
    if (this.#cancelsUnderWay === 0) return this.#caller.reject(error);
    const giveUp = (): void => this.#caller.reject(isProvisional ? this.#session.giveUp("The wait has ended.") : error);
    if (this.#session.seemsUnavailable) return giveUp();
    const cancelTimer = this.#session.clock.after(CANCEL_GRACE_MS, giveUp);
    this.#allCancelled = () => {
      cancelTimer();
      this.#caller.reject(error);
    };
  }

  /** Takes back the present attempt. */
  #withdraw(): void {
    const sent = this.#sent;
    const token = this.#token;
    const lease = this.#lease;
    if ("call" in this.#phase) this.#session.abandon(this.#phase.call);
    this.#enter({ is: "idle" });
    this.#session.unfollow(token, this);
    // The last renewal starts the time that a caller has to come back in.
    if (this.#plan.isResumable && sent) lease?.renewNow();
    lease?.delete(this);
    this.#sent = this.#lease = undefined;
    if (!sent || sent.attempts === 0 || this.#plan.isResumable) return;
    this.#cancelsUnderWay += 1;
    this.#session.persist("cancel", { token, acquire_seq: sent.seq }, () => {
      this.#cancelsUnderWay -= 1;
      if (this.#cancelsUnderWay === 0) this.#allCancelled?.();
    });
  }

  #finish(): void {
    this.#enter({ is: "over" });
    this.#stopListening?.();
    this.#session.unfollow(this.#token, this);
  }
}

/** Stands in where the reply has no deadline to count. */
const NEVER: Moment = { createdAt: -Infinity, createdBoot: -Infinity, createdTime: -Infinity };
