// A lock that is never released: it lets something happen at most once in a period.
import type { CallOptions, Duration, Locks } from "../client/types.js";
import { CleatError, hasCode } from "../protocol/errors.js";
import type { Holder } from "../protocol/replies.js";
import { checkLocks, checkOptions, checkText, durationMs } from "./arguments.js";
import { isTransient } from "./faults.js";
import { pause, underSignals } from "./waiting.js";

export interface Lockable {
  /** Takes the lock for `ttl`, or rejects with `LockHeldError`. */
  acquire(ttl: Duration, options?: CallOptions): Promise<void>;
  /** Leaves the lock in place. */
  close(): Promise<void>;
}

export interface GcsLockOptions {
  /** How many more attempts follow a transient fault. Default: 5. */
  retries?: number;
}

export class LockHeldError extends Error {
  override readonly name = "LockHeldError";

  constructor(
    /** When the lock ends. Null if another interface holds it with no expiry. */
    readonly notBefore: Date | null,
    options?: ErrorOptions,
  ) {
    super(`lock held until ${notBefore?.toISOString().replace(".000Z", "Z") ?? "further notice"}`, options);
  }
}

const SECOND_MS = 1000;
const FIRST_BACKOFF_MS = 50;
const LONGEST_BACKOFF_MS = 2000;
/** A reported deadline is computed from two rounded clocks. That error must not round it up by a whole second. */
const ROUNDING_MS = 5;

const wholeSeconds = (ms: number): number => Math.floor(ms / SECOND_MS) * SECOND_MS;

/** The lock named `bucket/object`. */
export class GcsLock implements Lockable, AsyncDisposable {
  readonly #locks: Locks;
  readonly #name: string;
  readonly #retries: number;
  readonly #closing = new AbortController();

  constructor(locks: Locks, bucket: string, object: string, options: GcsLockOptions = {}) {
    checkOptions("GcsLock", options, ["retries"]);
    this.#locks = checkLocks("GcsLock", locks);
    this.#name = `${checkText("bucket", bucket)}/${checkText("object", object)}`;
    this.#retries = options.retries ?? 5;
    if (!Number.isInteger(this.#retries) || this.#retries < 0) {
      throw new CleatError("invalid", "retries must be a whole number, 0 or more.");
    }
  }

  async acquire(ttl: Duration, options?: CallOptions): Promise<void> {
    const ttlMs = wholeSeconds(durationMs("ttl", ttl, SECOND_MS));
    await underSignals([options?.signal, this.#closing.signal], async (signal) => {
      for (let attempt = 0; ; attempt += 1) {
        const until = wholeSeconds(Date.now()) + ttlMs;
        try {
          // No claim, and the token is dropped: only time or an admin ends this grant.
          return await this.#locks.acquire(this.#name, { until, wait: 0, signal });
        } catch (error) {
          if (hasCode(error, "busy")) throw new LockHeldError(endOf(error.holders), { cause: error });
          // Rounding down can leave a one-second lock so little time that it is over before it is granted.
          const cameLate = hasCode(error, "invalid", "lost") && Date.now() >= until;
          if (attempt >= this.#retries || !(cameLate || isTransient(error))) throw error;
        }
        // The client cancels an attempt whose outcome is unknown, so the retry will not be blocked by our own grant.
        await pause(Math.min(FIRST_BACKOFF_MS * 2 ** attempt, LONGEST_BACKOFF_MS), signal);
      }
    });
  }

  /** Ends the calls in progress. The client stays open, since it is the caller's. */
  close(): Promise<void> {
    this.#closing.abort(new CleatError("lost", "This GcsLock has been closed."));
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function endOf(holders: readonly Holder[]): Date | null {
  const end = Math.max(...holders.map(({ expires_at }) => (expires_at === null ? Infinity : Date.parse(expires_at))));
  return Number.isFinite(end) ? new Date(Math.ceil((end - ROUNDING_MS) / SECOND_MS) * SECOND_MS) : null;
}
