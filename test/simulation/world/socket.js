/**
 * One end of a connection between a caller and a node. It keeps order and loses nothing, until it breaks: with a
 * reset, or by falling silent for good. Its owner sets `onData` and `onClose`.
 */
class Socket {
  onData = () => undefined;
  onClose = () => undefined;
  peer = undefined;
  #world;
  #wires;
  #process;
  #isOpen = true;
  #isSilent = false;
  #lastArrivalAt = 0;
  #stopWatching;

  constructor(world, wires, process) {
    this.#world = world;
    this.#wires = wires;
    this.#process = process;
    this.#stopWatching = process.onDeath((silently) => {
      // A host that comes back resets the connections that it no longer knows.
      if (silently) this.#lastArrivalAt = Math.max(this.#lastArrivalAt, world.now + world.random.spread(200, 3000));
      this.close();
    });
  }

  send(data) {
    if (!this.#isOpen || this.#isSilent) return;
    const world = this.#world;
    if (this.#wires.isCut(this.#process.host, this.peer.#process.host)) {
      this.#isSilent = true;
      // Keep-alives find out in the end.
      for (const end of [this, this.peer])
        world.after(world.random.spread(500, 4000), () => end.#closed(), end.#process);
    } else if (world.random.chance(this.#wires.weather.loss / 4)) {
      world.count("connections reset");
      this.#isSilent = true;
      world.after(this.#wires.latencyMs(), () => this.#closed(), this.#process);
      this.#transmit(() => this.peer.#closed());
    } else {
      this.#transmit(() => this.peer.#isOpen && this.peer.onData(data));
    }
  }

  /** Nothing that it sends arrives before then. */
  holdUntil(time) {
    this.#lastArrivalAt = time;
  }

  close() {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#stopWatching();
    if (!this.#isSilent) this.#transmit(() => this.peer.#closed());
  }

  #closed() {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#stopWatching();
    this.onClose();
  }

  #transmit(arrive) {
    const { now } = this.#world;
    this.#lastArrivalAt = Math.max(this.#lastArrivalAt + 0.001, now + this.#wires.latencyMs() + this.#wires.holdUpMs());
    this.#world.after(this.#lastArrivalAt - now, arrive, this.peer.#process);
  }
}

/** Returns the caller's end and the node's. */
export function connectSockets(world, wires, callerProcess, nodeProcess) {
  const near = new Socket(world, wires, callerProcess);
  const far = new Socket(world, wires, nodeProcess);
  near.peer = far;
  far.peer = near;
  return [near, far];
}
