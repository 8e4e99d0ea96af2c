import { existsSync } from "node:fs";
import { connect } from "node:net";
import { once } from "node:events";
import { newDirectory, start, stop, until } from "../processes.js";
import { nodeDriver, runDriver } from "./drivers.js";
import { NODES, type System } from "./system.js";

const SERVER = "/usr/bin/redis-server";
const portOf = (node: number): number => 23740 + node;

async function listens(node: number): Promise<boolean> {
  const socket = connect(portOf(node), "127.0.0.1");
  return once(socket, "connect").then(() => socket.destroy().destroyed);
}

/** Three Redis servers that know nothing of each other, and sync each write before they answer. */
export const redlock: System = {
  name: "Redlock",
  missing: () => (existsSync(SERVER) ? undefined : "redis-server"),
  async start() {
    const nodes = NODES.map((node) =>
      start(SERVER, [
        ...["--port", String(portOf(node)), "--bind", "127.0.0.1", "--dir", newDirectory()],
        ...["--appendonly", "yes", "--appendfsync", "always", "--save", ""],
      ]),
    );
    for (const node of NODES) await until("Redis", () => listens(node));
    const endpoints = NODES.map((node) => `127.0.0.1:${portOf(node)}`);
    const warmupSeconds = 3;
    return {
      warmupSeconds,
      // None leads, so the loss of any is the same.
      leader: () => until("Redis", () => Promise.resolve(nodes[0])),
      processes: () => nodes,
      drive: (workload, seconds) => runDriver(nodeDriver("redlock"), { endpoints, workload, warmupSeconds, seconds }),
      stop: async () => void (await Promise.all(nodes.map((node) => stop(node)))),
    };
  },
};
