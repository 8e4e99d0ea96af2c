import type { Clock } from "./clock.js";

/** One timer that is cheap to ask for often: it is reset only for an earlier time. The callback sets the next. */
export class Alarm {
  private dueAt = Infinity;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
    /** A background alarm does not keep the process alive. */
    private readonly options = { background: true },
  ) {}

  ringBy(time: number): void {
    if (time >= this.dueAt) return;
    this.cancel?.();
    this.dueAt = time;
    const fire = (): void => {
      this.dueAt = Infinity;
      this.cancel = undefined;
      this.ring();
    };
    this.cancel = this.clock.after(Math.max(0, time - this.clock.now()), fire, this.options);
  }

  ringWithin(delayMs: number): void {
    this.ringBy(this.clock.now() + delayMs);
  }

  /** Rings at the next multiple of the period, so that the alarms of a crowd wake the process once. */
  ringOnBeat(periodMs: number): void {
    this.ringBy((Math.floor(this.clock.now() / periodMs) + 1) * periodMs);
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
    this.dueAt = Infinity;
  }
}
