import { CleatError, hasCode } from "../../protocol/errors.js";
import { Alarm } from "../../runtime/alarm.js";
import { systemClock } from "../../runtime/clock.js";
import type { Logger } from "../logger.js";
import { pause } from "../waiting.js";
import type { FencingLockStore } from "./stores.js";

export interface HeartbeatLock extends AsyncDisposable {
  readonly lockId: string;
  readonly fence: number;
  /** Aborts once `warnAfter` has passed without a good heartbeat, or the lock has expired. */
  readonly warning: AbortSignal;
  /** Aborts when the lock expires. Neither signal aborts after `unlock`. */
  readonly signal: AbortSignal;
  /** True once the lock has run out, been taken or been unlocked, and from then on. */
  isExpired(): boolean;
  /** Never rejects: a lock that could not be released is logged, and left to be stolen. */
  unlock(): Promise<void>;
}

export interface HeartbeatTerms {
  readonly store: FencingLockStore;
  readonly ownerName: string;
  readonly lockIdPrefix: string;
  readonly leaseMs: number;
  readonly heartbeatMs: number;
  readonly warnAfterMs: number;
  readonly logger: Logger | undefined;
}

/** Others steal a lock by the wall clock. Timers miss a suspend or a step of that clock, so it is polled this often. */
const CLOCK_CHECK_MS = 250;

export class KeptLock implements HeartbeatLock {
  readonly lockId: string;
  readonly fence: number;
  readonly #terms: HeartbeatTerms;
  readonly #onGone: () => void;
  readonly #warning = new AbortController();
  readonly #expiry = new AbortController();
  readonly #ended = new AbortController();
  readonly #alarm = new Alarm(systemClock, () => this.#watchClock());
  readonly #beating: Promise<void>;
  /** When the last acknowledged heartbeat was sent. */
  #renewedTime: number;
  /**
   * The values that the store may hold as `leaseUntil`: the last one acknowledged, then those of unanswered heartbeats.
   */
  #untils: number[];
  #unlocking: Promise<void> | undefined;

  constructor(terms: HeartbeatTerms, taken: { lockId: string; fence: number; time: number }, onGone: () => void) {
    this.lockId = taken.lockId;
    this.fence = taken.fence;
    this.#terms = terms;
    this.#onGone = onGone;
    this.#renewedTime = taken.time;
    this.#untils = [taken.time + terms.leaseMs];
    this.#beating = this.#beat();
    this.#alarm.ringWithin(0);
  }

  get warning(): AbortSignal {
    return this.#warning.signal;
  }

  get signal(): AbortSignal {
    return this.#expiry.signal;
  }

  isExpired(): boolean {
    if (Date.now() >= this.#renewedTime + this.#terms.leaseMs) this.#expire("its lease ran out");
    return this.#ended.signal.aborted;
  }

  unlock(): Promise<void> {
    return (this.#unlocking ??= this.#unlock());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.unlock();
  }

  async #unlock(): Promise<void> {
    const { store, ownerName, logger } = this.#terms;
    this.#end();
    await this.#beating;
    try {
      await this.#compareAndSet((id, until) => store.releaseLock(id, until, ownerName));
    } catch (error) {
      logger?.error?.({ lockId: this.lockId, err: error }, "could not release the lock");
    }
    this.#onGone();
  }

  async #beat(): Promise<void> {
    const { store, ownerName, leaseMs, heartbeatMs, logger } = this.#terms;
    for (let time = this.#renewedTime; ;) {
      await pause(Math.min(heartbeatMs, time + heartbeatMs - Date.now()), this.#ended.signal);
      if (this.isExpired()) return;
      time = Date.now();
      const next = time + leaseMs;
      try {
        const isHeld = await this.#compareAndSet((id, until) => store.updateUntil(id, until, next, ownerName));
        this.#untils = isHeld ? [next] : [];
        if (!isHeld) this.#expire("it was stolen or ended by an admin");
        else if (!this.isExpired()) this.#renewedTime = time;
      } catch (error) {
        this.#untils.push(next);
        logger?.warn?.({ lockId: this.lockId, err: error }, "a heartbeat failed");
      }
    }
  }

  /** Tries each possible value, oldest first: a heartbeat that lands late then stores one that is still to be tried. */
  async #compareAndSet(change: (id: string, until: number) => Promise<void>): Promise<boolean> {
    for (const until of this.#untils) {
      try {
        await change(this.#terms.lockIdPrefix + this.lockId, until);
        return true;
      } catch (error) {
        if (!hasCode(error, "lost")) throw error;
      }
    }
    return false;
  }

  #watchClock(): void {
    if (this.isExpired()) return;
    const { leaseMs, warnAfterMs } = this.#terms;
    const ageMs = Date.now() - this.#renewedTime;
    const untilWarningMs = ageMs < warnAfterMs ? warnAfterMs - ageMs : Infinity;
    this.#alarm.ringWithin(Math.min(CLOCK_CHECK_MS, leaseMs - ageMs, untilWarningMs));
    if (ageMs >= warnAfterMs) this.#warning.abort(new CleatError("lost", `${this.lockId} is about to expire.`));
  }

  #expire(why: string): void {
    if (this.#ended.signal.aborted) return;
    this.#end();
    this.#onGone();
    const error = new CleatError("lost", `${this.lockId} has expired: ${why}.`);
    this.#terms.logger?.error?.({ lockId: this.lockId, err: error }, "the lock has expired");
    this.#warning.abort(error);
    this.#expiry.abort(error);
  }

  #end(): void {
    this.#ended.abort();
    this.#alarm.stop();
  }
}
