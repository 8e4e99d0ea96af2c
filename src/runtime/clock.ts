import { bootClock } from "./boot-clock.js";

/** Time as nodes and clients see it. The simulator supplies its own. */
export interface Clock {
  /** Milliseconds on a clock that never steps. */
  now(): number;
  /** Milliseconds on a clock that also runs while the machine is suspended. */
  boot(): number;
  /** Milliseconds since the epoch. */
  wall(): number;
  /** Calls back after the delay, once waiting I/O has been read. Returns a function that cancels. */
  after(delayMs: number, callback: () => void, options?: { background: boolean }): () => void;
  /** Calls back at the end of this turn of the event loop. */
  soon(callback: () => void): void;
}

/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  boot: bootClock,
  wall: () => Date.now(),
  soon: (callback) => void setImmediate(callback),
  after(delayMs, callback, options) {
    let cancelled = false;
    let timer: NodeJS.Timeout;
    const fire = (): void => {
      if (!cancelled) callback();
    };
    const arm = (leftMs: number): void => {
      // After a stall, timers run before sockets are read. `setImmediate` lets a reply that has arrived be read first.
      const next = (): unknown => (leftMs > LONGEST_TIMER_MS ? arm(leftMs - LONGEST_TIMER_MS) : setImmediate(fire));
      timer = setTimeout(next, Math.max(0, Math.min(Math.ceil(leftMs), LONGEST_TIMER_MS)));
      if (options?.background) timer.unref();
    };
    arm(delayMs);
    return () => {
      cancelled = true;
      clearTimeout(timer);
    };
  },
};
