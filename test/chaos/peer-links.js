// A TCP proxy in front of each node's peer port, so that the link from one node to another can be cut.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { freePort } from "../support/ports.js";

/** All nodes dial the same proxy, and are told apart by the id in the greeting that opens a peer stream. */
const GREETING = /\xa2id\xa2(n\d)/;

export class PeerLinks {
  /** How many connections a cut has reset or stalled. */
  interruptions = 0;
  #servers = [];
  #connections = new Set();
  #cuts = new Map();

  /** Resolves with the address at which the other nodes are to reach this one. */
  async addressFor({ id, peerAddress }) {
    const server = createServer({ noDelay: true }, (dialler) => this.#relay(dialler, id, peerAddress));
    this.#servers.push(server);
    await once(server.listen(await freePort(), "127.0.0.1"), "listening");
    return `127.0.0.1:${server.address().port}`;
  }

  /** One direction only. `reset` closes connections; `stall` holds their bytes, to arrive late after `heal`. */
  cut(from, to, how) {
    this.#cuts.set(`${from.id} ${to.id}`, how);
    for (const connection of this.#connections) this.#enforce(connection);
  }

  heal() {
    this.#cuts.clear();
    for (const connection of this.#connections) this.#enforce(connection);
  }

  close() {
    for (const server of this.#servers) server.close();
    for (const connection of this.#connections) connection.close();
  }

  #relay(dialler, to, peerAddress) {
    const target = connect({ host: "127.0.0.1", port: Number(peerAddress.split(":")[1]), noDelay: true });
    const close = () => {
      this.#connections.delete(connection);
      dialler.destroy();
      target.destroy();
    };
    const connection = { dialler, target, to, from: undefined, isStalled: false, close };
    this.#connections.add(connection);
    for (const socket of [dialler, target]) socket.on("error", close).on("close", close);
    dialler.pipe(target).pipe(dialler);
    const identify = (bytes) => {
      connection.from = GREETING.exec(bytes.toString("latin1"))?.[1];
      if (connection.from === undefined) return;
      dialler.off("data", identify);
      this.#enforce(connection);
    };
    dialler.on("data", identify);
  }

  #enforce(connection) {
    const { dialler, target, from, to, isStalled } = connection;
    const how = this.#cuts.get(`${from} ${to}`);
    connection.isStalled = how === "stall";
    if (how === "reset") connection.close();
    else if (connection.isStalled === isStalled) return;
    else if (isStalled) return void dialler.pipe(target).pipe(dialler);
    else {
      dialler.unpipe(target).pause();
      target.unpipe(dialler).pause();
    }
    this.interruptions++;
  }
}
