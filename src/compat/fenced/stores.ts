// A lock here is a grant with no expiry. Its claim holds the owner and, as the version, `leaseUntil`: a number that
// only callers compare with their clocks.
import type { CallOptions, ClaimPattern, Duration, Grant, Locks } from "../../client/types.js";
import { formatDuration } from "../../protocol/durations.js";
import { CleatError, hasCode } from "../../protocol/errors.js";
import { checkLocks, checkOptions, checkText, durationMs, epochMs } from "../arguments.js";
import { withTimeLimit } from "../waiting.js";

/** A number is epoch milliseconds. */
type Time = Date | number;

export interface LockStoreOptions {
  /** The lock `id` is named `table/id`. Default: `dlock`. */
  table?: string;
  /** Bounds each call. Default: 1 s. */
  timeout?: Duration;
}

export interface StolenLockInfo {
  readonly ownerName: string;
  readonly lockedUntil: Date;
}

export interface InsertedLock {
  /** Greater than that of every earlier lock of this id. */
  readonly fence: number;
  readonly stolen: StolenLockInfo | null;
}

export class LockTakenError extends Error {
  override readonly name = "LockTakenError";

  constructor(
    readonly lockId: string,
    options?: ErrorOptions,
  ) {
    super(`The lock ${lockId} is taken.`, options);
  }
}

const SCOPE = "fenced-store";

function claimOf(ownerName: string, key: string, until: Time): Required<ClaimPattern> {
  return { scope: SCOPE, holder: checkText("ownerName", ownerName), version: epochMs(key, until) };
}

/** What the two stores share. */
abstract class Table {
  readonly #locks: Locks;
  readonly #prefix: string;
  readonly #timeoutMs: number;

  constructor(locks: Locks, options: LockStoreOptions = {}) {
    checkOptions(new.target.name, options, ["table", "timeout"]);
    this.#locks = checkLocks(new.target.name, locks);
    this.#prefix = `${checkText("table", options.table ?? "dlock")}/`;
    this.#timeoutMs = durationMs("timeout", options.timeout ?? "1s");
  }

  /** Rejects with `lost` unless the lock has this owner and exactly `oldUntil`. */
  updateUntil(lockId: string, oldUntil: Time, newUntil: Time, ownerName: string, options?: CallOptions): Promise<void> {
    return this.#call(lockId, options, async (name, signal) => {
      const claim = claimOf(ownerName, "oldUntil", oldUntil);
      const version = epochMs("newUntil", newUntil);
      if (!(await this.#locks.updateClaim(name, { claim, version, signal }))) throw notHeld(lockId, claim);
    });
  }

  protected release(lockId: string, leaseUntil: Time, ownerName: string, options?: CallOptions): Promise<void> {
    return this.#call(lockId, options, async (name, signal) => {
      const claim = claimOf(ownerName, "leaseUntil", leaseUntil);
      if (!(await this.#locks.releaseClaim(name, { claim, signal }))) throw notHeld(lockId, claim);
    });
  }

  protected insert(
    lockId: string,
    claim: Required<ClaimPattern>,
    stealBelow: number,
    options?: CallOptions,
  ): Promise<InsertedLock> {
    return this.#call(lockId, options, async (name, signal) => {
      const terms = { claim, owner: claim.holder, ttl: "forever", wait: 0, signal };
      // A grant's `previous` may describe an older steal, whose thief has since given up. So first try without
      // stealing, and note the holder's fence, by which our own steal can be told from that one.
      let seenFence = Infinity;
      try {
        const grant = await this.#locks.acquire(name, terms).catch((error: unknown) => {
          const holder = hasCode(error, "busy") ? error.holders[0] : undefined;
          if (holder?.claim?.scope !== SCOPE || holder.claim.version >= stealBelow) throw error;
          seenFence = holder.fence;
          return this.#locks.acquire(name, { ...terms, stealBelow });
        });
        return { fence: grant.fence, stolen: stolenSince(seenFence, grant) };
      } catch (error) {
        throw hasCode(error, "busy") ? new LockTakenError(lockId, { cause: error }) : error;
      }
    });
  }

  #call<Result>(
    lockId: string,
    options: CallOptions | undefined,
    call: (name: string, signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    const message = `The cluster did not answer in ${formatDuration(this.#timeoutMs)}. The outcome is unknown.`;
    const late = (): Error => new CleatError("unavailable", message, { reason: "outcome_unknown" });
    return withTimeLimit({ limitMs: this.#timeoutMs, late, signal: options?.signal }, (signal) =>
      call(this.#prefix + checkText("lockId", lockId), signal),
    );
  }
}

function stolenSince(fence: number, { previous }: Grant): StolenLockInfo | null {
  if (previous?.end !== "stolen" || previous.fence < fence || previous.claim?.scope !== SCOPE) return null;
  return { ownerName: previous.claim.holder, lockedUntil: new Date(previous.claim.version) };
}

function notHeld(lockId: string, { holder, version }: Required<ClaimPattern>): CleatError {
  return new CleatError("lost", `${holder} does not hold ${lockId} until ${new Date(version).toISOString()}.`);
}

/** The store without fencing. */
export class LockStore extends Table {
  /** Takes a free lock, or steals one whose `leaseUntil` is `stealLockUntil` or earlier, or throws `LockTakenError`. */
  async insertNewLock(
    lockId: string,
    ownerName: string,
    leaseUntil: Time,
    stealLockUntil: Time,
    options?: CallOptions,
  ): Promise<StolenLockInfo | null> {
    const claim = claimOf(ownerName, "leaseUntil", leaseUntil);
    return (await this.insert(lockId, claim, epochMs("stealLockUntil", stealLockUntil) + 1, options)).stolen;
  }

  /** Rejects with `lost` unless the lock has this owner and exactly this `leaseUntil`. */
  removeLock(lockId: string, leaseUntil: Time, ownerName: string, options?: CallOptions): Promise<void> {
    return this.release(lockId, leaseUntil, ownerName, options);
  }
}

/** The store with fencing. */
export class FencingLockStore extends Table {
  /** Takes a free lock, or steals one whose `leaseUntil` is before `stealLockUntil`, or throws `LockTakenError`. */
  async insertNewLock(
    lockId: string,
    ownerName: string,
    leaseUntil: Time,
    stealLockUntil: Time,
    options?: CallOptions,
  ): Promise<InsertedLock> {
    const claim = claimOf(ownerName, "leaseUntil", leaseUntil);
    return this.insert(lockId, claim, epochMs("stealLockUntil", stealLockUntil), options);
  }

  /** Rejects with `lost` unless the lock has this owner and exactly this `leaseUntil`. */
  releaseLock(lockId: string, leaseUntil: Time, ownerName: string, options?: CallOptions): Promise<void> {
    return this.release(lockId, leaseUntil, ownerName, options);
  }
}
