import type { Clock } from "../protocol/clock.js";

/** Small against the election timeout, and large against the work that an ordinary turn brings. */
const SLICE_MS = 10;

/**
 * Shares out the event loop. Work whose amount is up to callers gets a slice of each turn, first come, first served,
 * so that heartbeats and the log get their turn however much is asked for.
 */
export class Pacer {
  private queue: (() => void)[] = [];
  private sliceEndsAt: number | undefined;

  constructor(private readonly clock: Clock) {}

  /** Whether new work may start now. If not, it is to be deferred. */
  get isFree(): boolean {
    return this.queue.length === 0 && this.hasTime;
  }

  /** Whether work that has started may go on. */
  get hasTime(): boolean {
    if (this.sliceEndsAt !== undefined) return this.clock.now() < this.sliceEndsAt;
    this.beginSlice();
    return true;
  }

  /** Runs the task in a later slice, after those that were deferred before it. */
  defer(task: () => void): void {
    this.queue.push(task);
    if (this.sliceEndsAt === undefined) this.beginSlice();
  }

  private beginSlice(): void {
    this.sliceEndsAt = this.clock.now() + SLICE_MS;
    this.clock.soon(() => {
      this.sliceEndsAt = undefined;
      const due = this.queue.length;
      let done = 0;
      while (done < due && this.hasTime) this.queue[done++]?.();
      if (done > 0) this.queue = this.queue.slice(done);
    });
  }
}
