import { CleatError, hasCode } from "../protocol/errors.js";
import { onAbort } from "../runtime/abort.js";
import type { CallOptions, Duration, Election, Grant, Leader, Locks, ReadOptions } from "./types.js";

interface Campaign {
  readonly controller: AbortController;
  readonly grant: Promise<Grant>;
  won?: Grant;
}

/** An election is a lock: its holder leads, its queue is the line of succession, and the grant's note is the value. */
export class LockElection implements Election {
  readonly #locks: Locks;
  readonly #name: string;
  #running: Campaign | undefined;

  constructor(locks: Locks, name: string) {
    this.#locks = locks;
    this.#name = name;
  }

  async campaign(value = "", { signal, wait }: CallOptions & { wait?: Duration } = {}): Promise<Grant> {
    // A grant that has been lost or released leads no more.
    if (this.#running?.won?.remainingMs() === 0) this.#running = undefined;
    if (this.#running)
      throw new CleatError("invalid", `Already leading or campaigning for ${this.#name}. Resign first.`);
    signal?.throwIfAborted();
    const controller = new AbortController();
    const stopListening = onAbort(signal, () => controller.abort(signal?.reason));
    const running: Campaign = {
      controller,
      grant: this.#locks.acquire(this.#name, { note: value, wait, signal: controller.signal }),
    };
    this.#running = running;
    try {
      return (running.won = await running.grant);
    } catch (error) {
      if (this.#running === running) this.#running = undefined;
      throw error;
    } finally {
      stopListening();
    }
  }

  async resign(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    running?.controller.abort(new CleatError("lost", `The campaign for ${this.#name} was given up.`));
    await (await running?.grant.catch(() => undefined))?.release();
  }

  async leader(options?: ReadOptions): Promise<Leader | null> {
    try {
      const [holder] = (await this.#locks.show(this.#name, { ...options, limit: 1 })).holders;
      return holder ? { value: holder.note, owner: holder.owner, fence: holder.fence } : null;
    } catch (error) {
      if (hasCode(error, "not_found")) return null;
      throw error;
    }
  }

  async *observe({ signal }: CallOptions = {}): AsyncIterableIterator<Leader | null> {
    let lastFence: number | undefined;
    for await (const { type } of this.#locks.watch({ name: this.#name, signal })) {
      if (type === "queued" || type === "left") continue;
      const leader = await this.#leaderThroughOutage(signal);
      if (leader === undefined) return;
      if ((leader?.fence ?? 0) === lastFence) continue;
      lastFence = leader?.fence ?? 0;
      yield leader;
    }
  }

  /** Undefined once the signal has aborted or the client has closed. */
  async #leaderThroughOutage(signal: AbortSignal | undefined): Promise<Leader | null | undefined> {
    for (;;) {
      try {
        return await this.leader({ signal });
      } catch (error) {
        if (signal?.aborted || hasCode(error, "lost")) return undefined;
        if (!hasCode(error, "unavailable")) throw error;
      }
    }
  }
}
