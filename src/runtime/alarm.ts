import { onBeat } from "./beats.js";
import type { Clock } from "./clock.js";

/**
 * A timer that is cheap to set often, since only an earlier time resets it. It rings once, and must then be set again.
 */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: () => void;
  /** A background alarm does not keep the process alive. */
  readonly #options: { background: boolean };
  #dueAt = Infinity;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, ring: () => void, options = { background: true }) {
    this.#clock = clock;
    this.#ring = ring;
    this.#options = options;
  }

  ringBy(time: number): void {
    if (this.#bringForward(time))
      this.#cancel = this.#clock.after(Math.max(0, time - this.#clock.now()), this.#fire, this.#options);
  }

  ringWithin(delayMs: number): void {
    this.ringBy(this.#clock.now() + delayMs);
  }

  /** Rings in the background at the next multiple of the period, so that many alarms share one timer. */
  ringOnBeat(periodMs: number): void {
    const time = (Math.floor(this.#clock.now() / periodMs) + 1) * periodMs;
    if (this.#bringForward(time)) this.#cancel = onBeat(this.#clock, time, this.#fire);
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#dueAt = Infinity;
  }

  #bringForward(time: number): boolean {
    if (time >= this.#dueAt) return false;
    this.#cancel?.();
    this.#dueAt = time;
    return true;
  }

  readonly #fire = (): void => {
    this.#dueAt = Infinity;
    this.#cancel = undefined;
    this.#ring();
  };
}
