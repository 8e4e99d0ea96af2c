import type { Clock } from "../protocol/clock.js";

/** When a request was made, on both of the client's clocks. */
export interface Moment {
  readonly createdAt: number;
  readonly createdTime: number;
}

/** Allows for a clock that runs up to 1% slow against the leader's, and for a timer that fires late. */
function marginMs(durationMs: number): number {
  return Math.min(durationMs / 10, 250 + durationMs / 100) + 1;
}

/**
 * The time before which the cluster certainly expires nothing. The cluster starts counting only after a request has
 * arrived, so counting from when it was first sent errs on the safe side, however long it took.
 */
export class Deadline {
  private endsAt = -Infinity;
  private endTime = -Infinity;

  constructor(private readonly clock: Clock) {}

  extend(from: Moment, durationMs: number): void {
    const safeMs = durationMs - marginMs(durationMs);
    if (from.createdAt + safeMs <= this.endsAt && this.remainingMs() > 0) return;
    this.endsAt = from.createdAt + safeMs;
    this.endTime = from.createdTime + safeMs;
  }

  /** The steady clock stands still while the machine is suspended, and the wall clock does not. */
  remainingMs(): number {
    return Math.max(0, Math.min(this.endsAt - this.clock.now(), this.endTime - this.clock.wall()));
  }
}

/** Timers stand still in a suspend too, so a deadline is looked at this often. */
export const DEADLINE_CHECK_MS = 250;
