import type { Clock } from "../runtime/clock.js";

/** When a request was made, on each of the client's clocks. */
export interface Moment {
  readonly createdAt: number;
  readonly createdBoot: number;
  readonly createdTime: number;
}

export const momentOf = (clock: Clock): Moment => ({
  createdAt: clock.now(),
  createdBoot: clock.boot(),
  createdTime: clock.wall(),
});

/** Allows for a clock that runs up to 1% slow against the leader's, and for a timer that fires late. */
function marginMs(durationMs: number): number {
  return Math.min(durationMs / 10, 250 + durationMs / 100) + 1;
}

/** Less than this between the wall clock and the boot clock is no step. */
const LEAST_STEP_MS = 100;
/** How long the cluster gets to say that a step of the wall clock was no more than that. It covers an election. */
const DOUBT_MS = 2000;

/**
 * The time before which the cluster certainly expires nothing. The cluster starts counting only after a request has
 * arrived, so counting from when it was first sent errs on the safe side, however long it took.
 *
 * The steady clock stands still while the machine is suspended, and the boot clock does not. If only the wall clock
 * jumps ahead, it has most likely been set. But that is also all that a virtual machine sees of a pause, so the
 * deadline is then in doubt until a renewal settles it.
 */
export class Deadline {
  readonly #clock: Clock;
  #endsAt = -Infinity;
  #endBoot = -Infinity;
  #endTime = -Infinity;
  /** When the clocks were last seen to agree. A jump may have come right after, however much later it is noticed. */
  #agreedAt = -Infinity;
  /** As of the last `remainingMs`. */
  isInDoubt = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  extend(from: Moment, durationMs: number): void {
    const safeMs = durationMs - marginMs(durationMs);
    if (from.createdAt + safeMs <= this.#endsAt && this.remainingMs() > 0 && !this.isInDoubt) return;
    this.#endsAt = from.createdAt + safeMs;
    this.#endBoot = from.createdBoot + safeMs;
    this.#endTime = from.createdTime + safeMs;
    this.#agreedAt = Math.max(this.#agreedAt, from.createdAt);
  }

  remainingMs(): number {
    const now = this.#clock.now();
    const sureMs = Math.min(this.#endsAt - now, this.#endBoot - this.#clock.boot());
    const byWallMs = this.#endTime - this.#clock.wall();
    this.isInDoubt = byWallMs < sureMs - LEAST_STEP_MS;
    if (!this.isInDoubt) this.#agreedAt = now;
    return Math.max(0, now >= this.#agreedAt + DOUBT_MS ? byWallMs : sureMs);
  }
}

/** Timers stand still in a suspend too, so a deadline is looked at this often. */
export const DEADLINE_CHECK_MS = 250;
