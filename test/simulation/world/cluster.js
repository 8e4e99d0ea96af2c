import { CleatError } from "../../../dist/protocol/errors.js";
import { Node } from "./node.js";
import { addressOf, PeerNetwork } from "./peer-network.js";
import { connectSockets } from "./socket.js";
import { Wires } from "./wires.js";

const NO_ANSWER = new CleatError("unavailable", "the connection failed");

/** The nodes, the network between them, and the two ways in which callers reach them. */
export class Cluster {
  /** Founders, and then those that were added. One that has been removed runs on, as a forgotten one would. */
  nodes = [];
  #world;
  #plan;

  constructor(world, plan) {
    this.#world = world;
    this.#plan = plan;
    this.wires = new Wires(world, plan.weather);
    this.network = new PeerNetwork(world, this.wires);
    /** With the nodes that may be added. */
    this.endpoints = Array.from({ length: plan.size + plan.spareNodes }, (_, place) => `n${place + 1}`);
    const founders = this.endpoints.slice(0, plan.size).map((id) => ({ id, address: addressOf(id) }));
    while (this.nodes.length < plan.size) this.addNode(founders);
  }

  addNode(initialCluster) {
    const node = new Node(this.#world, this.network, this.#plan, this.endpoints[this.nodes.length], initialCluster);
    this.nodes.push(node);
    void node.start();
    return node;
  }

  node(id) {
    return this.nodes.find((node) => node.id === id);
  }

  /** Those that think they lead, highest term first. */
  get claimants() {
    const claimants = this.nodes.filter(({ id, replica }) => replica?.leader === id);
    return claimants.sort((a, b) => b.replica.status().term - a.replica.status().term);
  }

  get leader() {
    return this.claimants[0];
  }

  /** The `Transport` of a client, as far as locks and watches need one. */
  transportFor(process) {
    const link = (endpoint, listener) => {
      const socket = this.#dial(process, endpoint, "acceptStream", () => listener.failed(NO_ANSWER));
      socket.onData = ({ batch, error }) => {
        this.#world.trace?.(`${endpoint} → ${process.host} ${JSON.stringify(batch ?? error.message)}`);
        if (batch) return listener.received(batch);
        socket.close();
        listener.failed(error);
      };
      return { send: (batch) => socket.send(batch), close: () => socket.close(), abandon: () => socket.close() };
    };
    const { endpoints } = this;
    const watch = (endpoint, request, signal) => this.#watch(process, endpoint, request, signal);
    return { endpoints, link, watch, forget: () => undefined, close: () => undefined };
  }

  /** Resolves to `{ reply }` or `{ error }`, or to `{}` if the connection broke or the caller's patience ran out. */
  request(process, endpoint, request, patienceMs) {
    return new Promise((resolve) => {
      const finish = (answer) => {
        cancelTimer();
        socket.close();
        resolve(answer);
      };
      const cancelTimer = process.after(patienceMs, () => {
        this.#world.count("hang-ups");
        finish({});
      });
      const socket = this.#dial(process, endpoint, "acceptRequest", () => finish({}));
      socket.onData = finish;
      socket.send(request);
    });
  }

  async *#watch(process, endpoint, request, signal) {
    const batches = [];
    let wake = () => undefined;
    const arrive = (events) => wake(batches.push(events));
    const socket = this.#dial(process, endpoint, "acceptWatch", () => arrive(undefined));
    socket.onData = ({ events }) => arrive(events);
    signal.addEventListener("abort", () => arrive(undefined));
    socket.send({ ...request });
    try {
      for (;;) {
        if (batches.length === 0) await new Promise((resolve) => (wake = resolve));
        const events = batches.shift();
        if (!events) throw NO_ANSWER;
        yield events;
      }
    } finally {
      socket.close();
    }
  }

  #dial(process, endpoint, accept, onClose) {
    const node = this.node(endpoint);
    if (!node?.isServing) return { send: () => undefined, close: process.after(2 * this.wires.latencyMs(), onClose) };
    const [near, far] = connectSockets(this.#world, this.wires, process, node.process);
    this.#world.count("dials");
    // A dial costs the same if its caller has given up by then.
    node.dialsDoneAt = Math.max(node.dialsDoneAt, this.#world.now) + this.#plan.dialMs;
    near.holdUntil(node.dialsDoneAt);
    near.onClose = onClose;
    node[accept](far);
    return near;
  }
}
