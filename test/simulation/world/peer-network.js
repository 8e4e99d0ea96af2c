import { peerStream } from "./encodings.js";

export const addressOf = (id) => `${id}:7877`;

/** Carries Raft's envelopes, and loses, repeats, delays and reorders them. */
export class PeerNetwork {
  #world;
  #wires;
  /** By address. */
  #listeners = new Map();

  constructor(world, wires) {
    this.#world = world;
    this.#wires = wires;
  }

  /** The `Network` of one process. */
  connect(process) {
    const address = addressOf(process.host);
    /** For each address, the latest frame of the ordered stream to it. */
    const frames = new Map();
    const throughFrames = peerStream();
    let isOpen = true;
    const close = (silently) => {
      if (!isOpen) return;
      isOpen = false;
      this.#listeners.delete(address);
      if (!silently) for (const other of this.#listeners.keys()) this.hangUp(process.host, other);
    };
    process.onDeath(close);
    return {
      attach: (receiver) => this.#listeners.set(address, { process, receiver }),
      send: (to, envelope) => isOpen && this.#send(frames, to, throughFrames(envelope)),
      keepConnected: () => undefined,
      close: async () => close(false),
    };
  }

  /** Tells whoever listens at the address that the connection from a member has closed. */
  hangUp(from, address) {
    const listener = this.#listeners.get(address);
    if (!listener || this.#wires.isCut(from, listener.process.host)) return;
    this.#world.after(2 * this.#wires.latencyMs(), () => listener.receiver.disconnected(from), listener.process);
  }

  #send(frames, address, envelope) {
    const world = this.#world;
    const wires = this.#wires;
    const { random } = world;
    world.emit("sent", envelope);
    if (wires.isCut(envelope.from, envelope.to)) return;
    if (random.chance(wires.weather.loss)) return world.count("messages lost");
    if (random.chance(wires.weather.duplication)) {
      world.count("messages duplicated");
      this.#stray(address, envelope, random.spread(1, 1500));
    }
    const holdUpMs = wires.holdUpMs();
    if (holdUpMs > 0) return this.#stray(address, envelope, holdUpMs);
    if (random.chance(wires.weather.reordering)) {
      world.count("messages reordered");
      return this.#stray(address, envelope, wires.latencyMs() * random.between(0, 6));
    }

    const latest = frames.get(address);
    if (latest?.sentAt === world.now) return void latest.envelopes.push(envelope);
    const arrivesAt = Math.max(world.now + wires.latencyMs(), (latest?.arrivesAt ?? 0) + 0.001);
    const frame = { sentAt: world.now, arrivesAt, envelopes: [envelope] };
    frames.set(address, frame);
    this.#deliver(address, frame.envelopes, arrivesAt - world.now);
  }

  /** A stray finds whichever process has the address by then, even one that started after it was sent. */
  #stray(address, envelope, delayMs) {
    this.#world.after(delayMs, () => this.#deliver(address, [envelope], 0));
  }

  #deliver(address, envelopes, delayMs) {
    const listener = this.#listeners.get(address);
    if (!listener) return;
    const receive = () => {
      for (const envelope of envelopes) {
        this.#world.trace?.(describe(envelope));
        listener.receiver.received(envelope);
      }
    };
    this.#world.after(delayMs, receive, listener.process);
  }
}

function describe({ from, to, term, message: { type, ...body } }) {
  const brief = (key, value) => {
    if (key === "entries") return value.map((entry) => `${entry.kind} ${entry.firstIndex}@${entry.term}`);
    return ["view", "data", "records", "configuration"].includes(key) ? undefined : value;
  };
  return `${from} → ${to} term ${term} ${type} ${JSON.stringify(body, brief)}`;
}
