// The page polls instead of following the event stream, so that its cost does not grow with the cluster's traffic.

export const INTERVAL_MS = 1000;
/** A slow answer means a large search or a busy node. Resting in proportion keeps the page from adding to it. */
const REST_FACTOR = 10;
export const LONGEST_REST_MS = 5000;

/** Loads and shows something again and again while the page is visible. */
export class Poll<Value> {
  readonly #load: () => Promise<Value>;
  readonly #show: (value: Value) => void;
  readonly #leastRestMs: () => number;
  #timer: number | undefined;
  #round = 0;
  #isStopped = true;

  constructor(load: () => Promise<Value>, show: (value: Value) => void, leastRestMs = () => INTERVAL_MS) {
    this.#load = load;
    this.#show = show;
    this.#leastRestMs = leastRestMs;
    document.addEventListener("visibilitychange", () => {
      if (!document.hidden && !this.#isStopped) this.refresh();
    });
  }

  /** Starts a round now. One that is still under way asked an older question, so its answer is dropped. */
  refresh(): void {
    clearTimeout(this.#timer);
    this.#isStopped = false;
    void this.#run(++this.#round);
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#isStopped = true;
    this.#round++;
  }

  async #run(round: number): Promise<void> {
    const startedAt = performance.now();
    try {
      const value = await this.#load();
      if (round === this.#round) this.#show(value);
    } finally {
      const earnedMs = (performance.now() - startedAt) * REST_FACTOR;
      const restMs = Math.min(LONGEST_REST_MS, Math.max(this.#leastRestMs(), earnedMs));
      if (round === this.#round && !document.hidden) this.#timer = setTimeout(() => this.refresh(), restMs);
    }
  }
}
