import type { Clock } from "../../runtime/clock.js";
import { ConsensusError } from "../errors.js";

export interface PendingWait {
  readonly isDone: () => boolean;
  readonly timeoutMs: number;
  /** What the caller is told if the time runs out, or the replica stops. */
  readonly unavailable: string;
}

/** Conditions on the replica's state that callers wait for. They are checked after each flush. */
export class Waits {
  readonly #clock: Clock;
  readonly #pending = new Map<PendingWait, (isDone: boolean) => void>();
  #closed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  until(wait: PendingWait): Promise<void> {
    return new Promise((resolve, reject) => {
      const settle = (isDone: boolean): void => {
        cancel();
        this.#pending.delete(wait);
        if (isDone) resolve();
        else reject(new ConsensusError("unavailable", wait.unavailable));
      };
      const cancel = this.#clock.after(wait.timeoutMs, () => settle(false));
      this.#pending.set(wait, settle);
      if (this.#closed) settle(false);
      else this.check();
    });
  }

  check(): void {
    for (const [wait, settle] of this.#pending) if (wait.isDone()) settle(true);
  }

  close(): void {
    this.#closed = true;
    for (const settle of this.#pending.values()) settle(false);
  }
}
