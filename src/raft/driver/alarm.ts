import type { Clock } from "../environment.js";

/** One timer that never keeps the process alive. It may ring early, so that postponing it costs nothing. */
export class Alarm {
  #timer: { readonly at: number; readonly cancel: () => void } | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
  ) {}

  ringWithin(delayMs: number): void {
    const at = this.clock.now() + delayMs;
    if (this.#timer && this.#timer.at <= at + 1) return;
    this.cancel();
    const fire = (): void => {
      this.#timer = undefined;
      this.ring();
    };
    this.#timer = { at, cancel: this.clock.after(Math.ceil(delayMs), fire, { background: true }) };
  }

  cancel(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }
}
