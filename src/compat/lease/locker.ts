import type { CallOptions, Duration } from "../../client/types.js";
import { CleatError } from "../../protocol/errors.js";
import type { EventType } from "../../protocol/replies.js";
import { checkOptions, durationMs } from "../arguments.js";
import { isTransient } from "../faults.js";
import type { Logger } from "../logger.js";
import { pause, withTimeLimit } from "../waiting.js";
import { LeaseLostError, LeaseNotObtainedError } from "./errors.js";
import { checkRequest, type LeaseRequest, LeaseStore, type NamedLease } from "./store.js";

/** Events that cannot have made an item free. `ready` is not one: an item may have come free before the watch began. */
const FREES_NOTHING = new Set<EventType>(["acquired", "queued", "deleted", "paused"]);

const WATCH_RETRY_MS = 250;

/** Obtains and keeps leases on a store's items. */
export class LeaseLocker {
  readonly #store: LeaseStore;
  readonly #logger: Logger | undefined;

  constructor(store: LeaseStore, options: { logger?: Logger } = {}) {
    if (!(store instanceof LeaseStore)) throw new CleatError("invalid", "LeaseLocker needs a LeaseStore.");
    checkOptions("LeaseLocker", options, ["logger"]);
    this.#store = store;
    this.#logger = options.logger;
  }

  /** Leases the first item by id that is free or already this lessee's, or rejects with `LeaseNotObtainedError`. */
  async obtainLease<Request extends LeaseRequest>(
    request: Request,
    options?: CallOptions,
  ): Promise<NamedLease<Request>> {
    checkRequest(request);
    for (const leaseId of await this.#store.candidates(request, options)) {
      try {
        const lease = await this.#store.lease(leaseId, request, { signal: options?.signal });
        this.#logger?.info?.({ leaseId, lesseeId: request.lesseeId }, "obtained a lease");
        return lease;
      } catch (error) {
        if (!(error instanceof LeaseNotObtainedError)) throw error;
      }
    }
    throw new LeaseNotObtainedError();
  }

  /** Tries again whenever the pool changes, and at least every `waitPeriod`. It rides out an outage. */
  async waitUntilLeaseObtained<Request extends LeaseRequest>(
    request: Request,
    waitPeriod: Duration = "10s",
    options?: CallOptions,
  ): Promise<NamedLease<Request>> {
    const periodMs = durationMs("waitPeriod", waitPeriod);
    const done = new AbortController();
    let changed = new AbortController();
    let isWatching = false;
    try {
      for (;;) {
        // Created before the scan, so that a change during the scan ends the pause that follows.
        changed = new AbortController();
        try {
          return await this.obtainLease(request, options);
        } catch (error) {
          if (isTransient(error)) this.#logger?.error?.({ err: error }, "could not scan the pool");
          else if (!(error instanceof LeaseNotObtainedError)) throw error;
        }
        if (!isWatching) void this.#watch(() => changed.abort(), done.signal);
        isWatching = true;
        await pause(periodMs, changed.signal, options?.signal);
      }
    } finally {
      done.abort();
    }
  }

  /**
   * Renews the lease after each `interval`, and resolves when `signal` aborts. Rejects with `LeaseLostError` when the
   * lease has been ended, or is about to run out unrenewed.
   */
  async heartbeat(lease: NamedLease, interval: Duration, { signal }: CallOptions = {}): Promise<void> {
    const intervalMs = durationMs("interval", interval);
    // Give up a little early, so that the holder learns of the loss before the lease expires, even if a timer is late.
    const marginMs = Math.min(checkRequest(lease.request) / 10, 250);
    const late = (): Error => new LeaseLostError();
    try {
      while (!signal?.aborted) {
        const limitMs = lease.until.getTime() - marginMs - Date.now();
        await withTimeLimit({ limitMs, late, signal }, async (either) => {
          await pause(intervalMs, either);
          await this.#store.extend(lease, either);
        });
      }
    } catch (error) {
      if (signal?.aborted) return;
      const fields = { leaseId: lease.leaseId, lesseeId: lease.request.lesseeId, err: error };
      this.#logger?.error?.(fields, "heartbeat ended");
      throw error;
    }
  }

  async #watch(wake: () => void, done: AbortSignal): Promise<void> {
    while (!done.aborted) {
      try {
        for await (const { type } of this.#store.changes(done)) if (!FREES_NOTHING.has(type)) wake();
        // The client may have been closed, which the next scan reports.
        return wake();
      } catch (error) {
        this.#logger?.error?.({ err: error }, "could not watch the pool");
        if (!isTransient(error)) return;
        await pause(WATCH_RETRY_MS, done);
      }
    }
  }
}
