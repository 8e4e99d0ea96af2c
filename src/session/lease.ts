import { CleatError } from "../protocol/errors.js";
import { Alarm } from "../runtime/alarm.js";
import { BusyMap } from "../runtime/busy-map.js";
import type { Call } from "./call.js";
import { Deadline, DEADLINE_CHECK_MS } from "./deadline.js";
import type { Session } from "./session.js";

/** A waiter or a grant that hangs on a lease. */
export interface Dependent {
  /** A holder must be told before the lease can expire. A waiter risks nothing by waiting to hear from the cluster. */
  readonly isHolder: boolean;
  /** The lease has been opened or renewed. Called once for each `askForNews`. */
  leaseConfirmed?(): void;
  leaseEnded(error: CleatError): void;
}

/** How the renewals of a lease or a grant are going, which says why its time is running out. */
export interface RenewalStatus {
  /** The lock's max_hold ends the grant first, whatever becomes of the renewals. */
  readonly isCapped: boolean;
  /** The cluster's latest answer, if that was no. */
  readonly refusal: CleatError | undefined;
  /** For how long a renewal has had no answer. 0 if none is awaited. */
  readonly unansweredMs: number;
}

/** A refusal no longer speaks for a cluster that has been silent for this long since. */
const REFUSAL_STANDS_MS = 2000;

/** `failure` is how the last renewal ended, and `latest` is the one after it, or else that one itself. */
export function renewalStatus(now: number, latest: Call | undefined, failure: CleatError | undefined): RenewalStatus {
  const isGivenUp = failure?.code === "unavailable";
  const isUnanswered = latest !== undefined && (!latest.isOver || isGivenUp);
  const unansweredMs = isUnanswered ? now - latest.createdAt : 0;
  return {
    isCapped: false,
    refusal: isGivenUp || unansweredMs > REFUSAL_STANDS_MS ? undefined : failure,
    unansweredMs,
  };
}

/** One lease, renewed for as long as anything hangs on it. Once ended, it never comes back. */
export class ClientLease {
  status: "opening" | "open" | "ended" = "opening";
  readonly #session: Session;
  readonly #dependents = new BusyMap<Dependent, true>();
  #awaitingNews = new Set<Dependent>();
  readonly #deadline: Deadline;
  #renewal: Call | undefined;
  #renewAt = -Infinity;
  /** Why the last renewal was refused. The next then waits for `renewAt`. */
  #failure: CleatError | undefined;
  readonly #alarm: Alarm;

  constructor(
    session: Session,
    readonly id: string,
    readonly ttlMs: number,
  ) {
    this.#session = session;
    this.#deadline = new Deadline(session.clock);
    this.#alarm = new Alarm(session.clock, () => this.#check());
  }

  /** A lease that has been left idle may be too near its end to be worth renewing. */
  get isUsable(): boolean {
    if (this.status !== "open") return this.status === "opening";
    return this.#dependents.size > 0 || (this.#deadline.remainingMs() > this.ttlMs / 2 && !this.#deadline.isInDoubt);
  }

  /** Like `remainingMs`, but it does not end a lease whose time is up. */
  get timeLeftMs(): number {
    return this.status === "open" ? this.#deadline.remainingMs() : 0;
  }

  get renewal(): RenewalStatus {
    return renewalStatus(this.#session.clock.now(), this.#renewal, this.#failure);
  }

  remainingMs(): number {
    const remainingMs = this.timeLeftMs;
    if (remainingMs === 0) this.#check();
    return remainingMs;
  }

  add(dependent: Dependent): void {
    this.#dependents.set(dependent, true);
    if (this.#dependents.size > 1) return;
    this.#session.retain(1);
    this.#check();
  }

  /** One dependent becomes another, with no moment in between at which the lease is idle. */
  replace(old: Dependent, dependent: Dependent): void {
    this.#dependents.set(dependent, true);
    this.delete(old);
  }

  delete(dependent: Dependent): void {
    if (this.#dependents.delete(dependent) && this.#dependents.size === 0) this.#session.retain(-1);
    if (this.#awaitingNews.size > 0) this.#awaitingNews.delete(dependent);
  }

  askForNews(dependent: Dependent): void {
    this.#awaitingNews.add(dependent);
    this.renewNow();
  }

  /** Stops renewing. The cluster is left to expire the lease, since a holder may still be winding up its work. */
  end(error: CleatError): void {
    if (this.status === "ended") return;
    this.status = "ended";
    this.#alarm.stop();
    if (this.#renewal) this.#session.abandon(this.#renewal);
    const dependents = [...this.#dependents.keys()];
    if (dependents.length > 0) this.#session.retain(-1);
    this.#dependents.clear();
    this.#awaitingNews.clear();
    for (const dependent of dependents) dependent.leaseEnded(error);
  }

  #check(): void {
    if (this.status === "ended" || this.#dependents.size === 0) return;
    const remainingMs = this.#deadline.remainingMs();
    if (this.status === "open" && remainingMs === 0 && this.#hasHolder()) {
      const message = `The lease could not be renewed in time. ${this.renewal.refusal?.message ?? ""}`.trimEnd();
      return this.end(new CleatError("lost", message, { reason: "lease_ended" }));
    }
    const now = this.#session.clock.now();
    // After a suspend, less is left than the steady clock thinks.
    const isUrgent = this.status === "open" && (remainingMs < this.ttlMs / 2 || this.#deadline.isInDoubt);
    if (now >= this.#renewAt || (isUrgent && !this.#failure)) this.renewNow();
    const untilRenewalMs = this.#renewal ? Infinity : this.#renewAt - now;
    const dueMs = Math.min(remainingMs || Infinity, untilRenewalMs);
    if (dueMs < DEADLINE_CHECK_MS) this.#alarm.ringWithin(Math.max(1, dueMs));
    else this.#alarm.ringOnBeat(DEADLINE_CHECK_MS);
  }

  #hasHolder(): boolean {
    for (const dependent of this.#dependents.keys()) if (dependent.isHolder) return true;
    return false;
  }

  renewNow(): void {
    if (this.#renewal || this.status === "ended") return;
    const done = (error: CleatError | undefined): void => this.#renewed(call, error);
    const options = { patienceMs: Infinity, background: true };
    const call =
      this.status === "opening"
        ? this.#session.send("open_lease", { lease: this.id, ttl: this.ttlMs }, done, options)
        : this.#session.send("renew_lease", { lease: this.id }, done, options);
    this.#renewal = call;
  }

  #renewed(call: Call, error: CleatError | undefined): void {
    this.#renewal = undefined;
    this.#failure = error;
    if (error) {
      if (error.code === "lost" || this.status === "opening") return this.end(error);
      this.#renewAt = this.#session.clock.now() + DEADLINE_CHECK_MS;
      return this.#check();
    }
    this.status = "open";
    this.#deadline.extend(call, this.ttlMs);
    this.#renewAt = call.createdAt + this.ttlMs / 4;
    const awaiting = this.#awaitingNews;
    this.#awaitingNews = new Set();
    for (const dependent of awaiting) if (this.#dependents.has(dependent)) dependent.leaseConfirmed?.();
    this.#check();
  }
}

/** Hands out a client's lease, and a new one once that has ended. */
export class LeaseKeeper {
  readonly #session: Session;
  readonly #ttlMs: number;
  readonly #newId: () => string;
  #lease: ClientLease | undefined;

  constructor(session: Session, ttlMs: number, newId: () => string = session.newSecret) {
    this.#session = session;
    this.#ttlMs = ttlMs;
    this.#newId = newId;
  }

  current(): ClientLease {
    if (!this.#lease?.isUsable) this.#lease = new ClientLease(this.#session, this.#newId(), this.#ttlMs);
    return this.#lease;
  }

  /** Ends the lease here, and returns its id if the cluster may know it. */
  end(error: CleatError): string | undefined {
    const lease = this.#lease;
    const wasLive = lease !== undefined && lease.status !== "ended";
    lease?.end(error);
    return wasLive ? lease.id : undefined;
  }
}
