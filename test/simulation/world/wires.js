/** What lies between hosts: how long a packet takes, and which ways are cut. */
export class Wires {
  #world;
  #cuts = new Set();

  /** `weather` has `latencyMs`, and the chances of `loss`, `duplication`, `reordering` and `delay`. */
  constructor(world, weather) {
    this.#world = world;
    this.weather = weather;
  }

  /** Cuts each way for which `isCut(from, to)` holds. Returns a function that mends them. */
  cut(isCut) {
    this.#cuts.add(isCut);
    return () => this.#cuts.delete(isCut);
  }

  isCut(from, to) {
    for (const isCut of this.#cuts) if (isCut(from, to)) return true;
    return false;
  }

  latencyMs() {
    return this.weather.latencyMs * this.#world.random.between(0.5, 1.5);
  }

  /** Usually nothing, and now and then long enough to outlast an election. */
  holdUpMs() {
    if (!this.#world.random.chance(this.weather.delay)) return 0;
    this.#world.count("messages delayed");
    return this.#world.random.spread(20, 2000);
  }

  calm() {
    this.#cuts.clear();
    this.weather = { latencyMs: this.weather.latencyMs, loss: 0, duplication: 0, reordering: 0, delay: 0 };
  }
}
