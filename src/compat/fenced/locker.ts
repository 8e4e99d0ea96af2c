import type { CallOptions, Duration, Locks } from "../../client/types.js";
import { CleatError } from "../../protocol/errors.js";
import { checkLocks, checkOptions, checkText, durationMs } from "../arguments.js";
import type { Logger } from "../logger.js";
import { underSignals } from "../waiting.js";
import { type HeartbeatLock, type HeartbeatTerms, KeptLock } from "./heartbeat-lock.js";
import { FencingLockStore, type LockStoreOptions } from "./stores.js";

export interface FencedLockerOptions extends LockStoreOptions {
  lockIdPrefix?: string;
  /** Default: 60 s. */
  lease?: Duration;
  /** Default: a quarter of the lease, so 15 s. */
  heartbeat?: Duration;
  /** Counted from the last good heartbeat. Default: five sixths of the lease, so 50 s. */
  warnAfter?: Duration;
  /** A lock is stolen only this long after its lease ended. Default: 10 s. */
  maxClockSkew?: Duration;
  logger?: Logger;
}

/** Takes locks in the fencing store, and keeps them with heartbeats. */
export class FencedLocker implements AsyncDisposable {
  readonly #terms: HeartbeatTerms;
  readonly #maxClockSkewMs: number;
  readonly #held = new Set<HeartbeatLock>();
  readonly #closing = new AbortController();

  /** `ownerName` must be unique to this instance of the program. */
  constructor(locks: Locks, ownerName: string, options: FencedLockerOptions = {}) {
    const timings = ["timeout", "lease", "heartbeat", "warnAfter", "maxClockSkew"] as const;
    checkOptions("FencedLocker", options, ["table", "lockIdPrefix", "logger", ...timings]);
    const { table, timeout, logger } = options;
    const leaseMs = durationMs("lease", options.lease ?? "60s");
    this.#maxClockSkewMs = durationMs("maxClockSkew", options.maxClockSkew ?? "10s", 0);
    this.#terms = {
      store: new FencingLockStore(checkLocks("FencedLocker", locks), { table, timeout }),
      ownerName: checkText("ownerName", ownerName),
      lockIdPrefix: checkText("lockIdPrefix", options.lockIdPrefix ?? "", { mayBeEmpty: true }),
      leaseMs,
      heartbeatMs: durationMs("heartbeat", options.heartbeat ?? Math.ceil(leaseMs / 4)),
      warnAfterMs: durationMs("warnAfter", options.warnAfter ?? Math.ceil((leaseMs * 5) / 6)),
      logger,
    };
  }

  /** Makes one attempt. Rejects with `LockTakenError` if the lock is held, by this locker too. */
  async tryLock(lockId: string, options?: CallOptions): Promise<HeartbeatLock> {
    const { store, ownerName, lockIdPrefix, leaseMs, logger } = this.#terms;
    const id = lockIdPrefix + checkText("lockId", lockId);
    const time = Date.now();
    const { fence, stolen } = await underSignals([options?.signal, this.#closing.signal], (signal) =>
      store.insertNewLock(id, ownerName, time + leaseMs, time - this.#maxClockSkewMs, { signal }),
    );
    if (stolen) logger?.warn?.({ lockId, ...stolen }, "stole a lock whose lease had ended");
    const lock: HeartbeatLock = new KeptLock(this.#terms, { lockId, fence, time }, () => this.#held.delete(lock));
    this.#held.add(lock);
    if (!this.#closing.signal.aborted) return lock;
    await lock.unlock();
    throw this.#closing.signal.reason;
  }

  /** Unlocks all that this locker holds. The client stays open, since it is the caller's. */
  async close(): Promise<void> {
    this.#closing.abort(new CleatError("lost", "This FencedLocker has been closed."));
    await Promise.all([...this.#held].map((lock) => lock.unlock()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
