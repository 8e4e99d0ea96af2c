// The page polls instead of following the event stream, so that its cost does not grow with the cluster's traffic.

const INTERVAL_MS = 1000;
/** A slow answer means a large search or a busy node. Resting in proportion keeps the page from adding to it. */
const REST_FACTOR = 10;
const LONGEST_REST_MS = 5000;

/** Loads and shows something again and again while the page is visible. */
export class Poll<Value> {
  readonly #load: () => Promise<Value>;
  readonly #show: (value: Value) => void;
  #timer: number | undefined;
  #round = 0;

  constructor(load: () => Promise<Value>, show: (value: Value) => void) {
    this.#load = load;
    this.#show = show;
    document.addEventListener("visibilitychange", () => {
      if (!document.hidden) this.refresh();
    });
  }

  /** Starts a round now. One that is still under way asked an older question, so its answer is dropped. */
  refresh(): void {
    clearTimeout(this.#timer);
    void this.#run(++this.#round);
  }

  async #run(round: number): Promise<void> {
    const startedAt = performance.now();
    try {
      const value = await this.#load();
      if (round === this.#round) this.#show(value);
    } finally {
      const restMs = Math.min(LONGEST_REST_MS, Math.max(INTERVAL_MS, (performance.now() - startedAt) * REST_FACTOR));
      if (round === this.#round && !document.hidden) this.#timer = setTimeout(() => this.refresh(), restMs);
    }
  }
}
