const MOST_DRIFT = 0.005;
const EPOCH_MS = Date.UTC(2030, 0, 1);

/** One life of a program on a host. It is also that program's `Clock`. */
export class Process {
  isAlive = true;
  /** While it is paused, the events that have fallen due. */
  heldUp = undefined;
  /** Called after each of its events, once the microtasks have run. */
  afterEvent = undefined;
  #world;
  #rate;
  #steadyOffsetMs;
  #wallOffsetMs;
  #bootOffsetMs = 0;
  #suspendedAt = undefined;
  #deathWatchers = new Set();

  constructor(world, host) {
    const { random } = world;
    this.#world = world;
    this.host = host;
    this.#rate = 1 + MOST_DRIFT * random.pick([-1, 1, random.between(-1, 1)]);
    this.#steadyOffsetMs = random.between(0, 1000) - world.now * this.#rate;
    this.#wallOffsetMs = EPOCH_MS + random.between(-2000, 2000);
  }

  now() {
    return (this.#suspendedAt ?? this.#world.now) * this.#rate + this.#steadyOffsetMs;
  }

  boot() {
    return this.#world.now * this.#rate + this.#bootOffsetMs;
  }

  wall() {
    return Math.floor(this.#world.now * this.#rate + this.#wallOffsetMs);
  }

  after(delayMs, callback) {
    const dueAt = this.now() + Math.max(1, Math.ceil(delayMs));
    const arm = () =>
      this.#world.after((dueAt - this.now()) / this.#rate + this.#world.random.next(), fire, this, true);
    // A suspend stops the steady clock, and timers with it.
    const fire = () => (this.now() < dueAt ? (event = arm()) : callback());
    let event = arm();
    return () => void (event.action = undefined);
  }

  soon(callback) {
    this.#world.after(0.02, callback, this);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  stepWallClock(stepMs) {
    this.#wallOffsetMs += stepMs;
  }

  /** Its clocks show a suspend that took no time for anyone else. */
  seemSuspended(forMs) {
    this.#bootOffsetMs += forMs;
    this.stepWallClock(forMs);
  }

  /** Runs nothing until `resume`. In a suspend, unlike a long garbage collection, the steady clock stops too. */
  pause({ suspend = false } = {}) {
    if (this.heldUp) return;
    this.heldUp = [];
    if (suspend) this.#suspendedAt = this.#world.now;
  }

  resume() {
    const events = this.heldUp ?? [];
    this.heldUp = undefined;
    if (this.#suspendedAt !== undefined) this.#steadyOffsetMs -= (this.#world.now - this.#suspendedAt) * this.#rate;
    this.#suspendedAt = undefined;
    // A clock promises that waiting I/O is read before a timer fires.
    for (const event of events) if (!event.isTimer) this.#world.readmit(event);
    for (const event of events) if (event.isTimer) this.#world.readmit(event);
  }

  /** With `silently`, the whole host has gone, and nobody closes the process's connections. */
  kill({ silently = false } = {}) {
    this.isAlive = false;
    for (const watcher of [...this.#deathWatchers]) watcher(silently);
    this.#deathWatchers.clear();
  }

  /** Returns a function that stops watching. */
  onDeath(watcher) {
    this.#deathWatchers.add(watcher);
    return () => this.#deathWatchers.delete(watcher);
  }
}
