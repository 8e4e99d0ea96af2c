// An item is a lock that `create` made. A lease is a grant with a TTL, claimed in the lessee's name.
import type { CallOptions, ClaimPattern, Duration, Locks } from "../../client/types.js";
import { BUILT_IN_NAMES, CUSTOM_PREFIX, type Json } from "../../protocol/context.js";
import { CleatError, hasCode } from "../../protocol/errors.js";
import type { Context, Holder, LockEvent, LockSummary } from "../../protocol/replies.js";
import { checkLocks, checkText, durationMs, epochMs } from "../arguments.js";
import { listAll } from "../listing.js";
import { LeaseLostError, LeaseNotObtainedError } from "./errors.js";

export interface LeaseRequest {
  /** Whoever gives the same id is the same lessee, and renews its leases. */
  readonly lesseeId: string;
  readonly leaseDuration: Duration;
}

export interface NamedLease<Request extends LeaseRequest = LeaseRequest> {
  readonly leaseId: string;
  /** The item's custom context variables. */
  attributes: Record<string, Json>;
  readonly request: Request;
  /** By this machine's clock, and never later than the cluster's deadline. `heartbeat` moves it on. */
  until: Date;
  /** Stays the same through renewals. */
  readonly fence: number;
}

type Held = Pick<Holder, "fence" | "expires_at">;

const claimOf = ({ lesseeId }: LeaseRequest): ClaimPattern => ({
  scope: "lease-locker",
  holder: checkText("lesseeId", lesseeId),
});

/** @internal Returns the lease's duration in milliseconds. */
export function checkRequest(request: LeaseRequest): number {
  if (typeof request !== "object" || request === null) {
    throw new CleatError("invalid", 'A lease request is an object, such as { lesseeId: "a", leaseDuration: "30s" }.');
  }
  claimOf(request);
  return durationMs("leaseDuration", request.leaseDuration);
}

/** A pool of items. The item `id` is the lock named `table/id`. */
export class LeaseStore {
  readonly #locks: Locks;
  readonly #prefix: string;

  constructor(locks: Locks, table: string) {
    this.#locks = checkLocks("LeaseStore", locks);
    this.#prefix = `${checkText("table", table)}/`;
  }

  /** Adds an item to the pool. Rejects with `exists` if it is there already. */
  async create(leaseId: string, attributes: Record<string, Json> = {}, options?: CallOptions): Promise<void> {
    // The prefix lets an attribute be called `owner` or `resources`.
    const context = Object.fromEntries(Object.entries(attributes).map(([key, value]) => [CUSTOM_PREFIX + key, value]));
    await this.#locks.create(this.#nameOf(leaseId), { acquired: false, context, signal: options?.signal });
  }

  async listLeaseIds(options?: CallOptions): Promise<string[]> {
    return this.#idsWhere(() => true, options);
  }

  /**
   * Acquires or renews, for the request's duration or to `until`. Rejects with `LeaseNotObtainedError` if it cannot.
   */
  async lease<Request extends LeaseRequest>(
    leaseId: string,
    request: Request,
    { until, signal }: CallOptions & { until?: Date | number } = {},
  ): Promise<NamedLease<Request>> {
    const name = this.#nameOf(leaseId);
    const requestedMs = checkRequest(request);
    const askedTime = Date.now();
    const ttl = until === undefined ? requestedMs : epochMs("until", until) - askedTime;
    if (ttl <= 0) throw new CleatError("invalid", "until must be in the future.");
    const terms = { claim: claimOf(request), ttl, signal };
    const renew = (): Promise<Held | null> => this.#locks.updateClaim(name, terms);
    const acquire = (): Promise<Held> =>
      this.#locks
        .acquire(name, { ...terms, owner: request.lesseeId, mustExist: true, wait: 0 })
        .catch(async (error) => {
          // Another call for this lessee may have taken the item since the renewal found nothing.
          const isOurs = hasCode(error, "busy") && error.holders.some(({ owner }) => owner === request.lesseeId);
          return (isOurs ? await renew() : null) ?? Promise.reject(error as Error);
        });
    try {
      const held = (await renew()) ?? (await acquire());
      return { leaseId, request, ...(await this.#describe(name, held, askedTime + ttl, signal)) };
    } catch (error) {
      throw hasCode(error, "busy", "not_found", "deleted") ? new LeaseNotObtainedError({ cause: error }) : error;
    }
  }

  /** @internal Unlike `lease`, this never takes the item afresh, which would hide that another had it in between. */
  async extend(lease: NamedLease, signal: AbortSignal): Promise<void> {
    const name = this.#nameOf(lease.leaseId);
    const ttl = checkRequest(lease.request);
    const until = Date.now() + ttl;
    try {
      const held = await this.#locks.updateClaim(name, { claim: claimOf(lease.request), ttl, signal });
      if (held?.fence !== lease.fence) throw new LeaseLostError();
      Object.assign(lease, await this.#describe(name, held, Math.max(until, lease.until.getTime()), signal));
    } catch (error) {
      throw hasCode(error, "not_found", "deleted") ? new LeaseLostError({ cause: error }) : error;
    }
  }

  /** @internal The items worth asking for, so that a scan of a full pool writes nothing to the log. */
  candidates({ lesseeId }: LeaseRequest, options?: CallOptions): Promise<string[]> {
    return this.#idsWhere((item) => item.available > 0 || item.owner === lesseeId, options);
  }

  /** @internal */
  changes(signal: AbortSignal): AsyncIterable<LockEvent> {
    return this.#locks.watch({ prefix: this.#prefix, signal });
  }

  async #describe(
    name: string,
    held: Held,
    until: number,
    signal: AbortSignal | undefined,
  ): Promise<Pick<NamedLease, "attributes" | "until" | "fence">> {
    const context = await this.#locks.context(name, { signal });
    // Only `max_hold` makes the cluster give less than was asked for.
    const cap = context.max_hold !== null && held.expires_at !== null ? Date.parse(held.expires_at) : Infinity;
    return { attributes: attributesOf(context), until: new Date(Math.min(until, cap)), fence: held.fence };
  }

  async #idsWhere(isWanted: (item: LockSummary) => boolean, options: CallOptions | undefined): Promise<string[]> {
    const locks = await listAll(this.#locks, { prefix: this.#prefix, signal: options?.signal });
    const items = locks.filter((lock) => lock.created && lock.name !== this.#prefix && isWanted(lock));
    return items.map(({ name }) => name.slice(this.#prefix.length));
  }

  #nameOf(leaseId: string): string {
    return this.#prefix + checkText("leaseId", leaseId);
  }
}

function attributesOf(context: Context): Record<string, Json> {
  const unescape = (key: string): string => BUILT_IN_NAMES.find((name) => CUSTOM_PREFIX + name === key) ?? key;
  const custom = Object.entries(context).filter(([key]) => !BUILT_IN_NAMES.includes(key));
  return Object.fromEntries(custom.map(([key, value]) => [unescape(key), value]));
}
