// Replicas in this process, on real LevelDB directories and real sockets.

import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { systemClock } from "../../../dist/runtime/clock.js";
import { startReplica } from "../../../dist/raft/index.js";
import { Table } from "./table.js";

export async function until(condition, what = String(condition)) {
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(5)) {
    const result = await condition();
    if (result) return result;
  }
  throw new Error(`Timed out waiting for ${what}`);
}

/** Below the range that the system hands to outgoing connections, so that a stopped member's port stays free. */
export async function freeAddress() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 10_000);
    const server = createServer().listen(port, "127.0.0.1");
    try {
      await once(server, "listening");
    } catch {
      continue;
    }
    await once(server.close(), "close");
    return `127.0.0.1:${port}`;
  }
}

class Node {
  replica;
  logs = [];

  constructor(options) {
    this.id = options.id;
    this.options = options;
  }

  get status() {
    return this.replica.status();
  }

  async start(overrides = {}) {
    const log = (fields, message) => this.logs.push(message);
    this.table = new Table();
    this.fatal = undefined;
    this.replica = this.table.replica = await startReplica({
      application: this.table,
      clock: systemClock,
      logger: { debug: log, info: log, warn: log, error: log },
      onFatal: (error) => (this.fatal = error),
      ...this.options,
      ...overrides,
    });
    return this;
  }

  async stop() {
    await this.replica?.stop();
    this.replica = undefined;
  }

  async wipe() {
    await this.stop();
    await rm(this.options.dataDirectory, { recursive: true });
  }

  /** Sets the pairs, and waits until this member has applied them. Setting twice is harmless, so it just retries. */
  async set(pairs) {
    let sentAt = 0;
    await until(() => {
      if (this.fatal) throw this.fatal;
      if (pairs.every(([key, value]) => (this.table.rows.get(key) ?? null) === value)) return true;
      if (this.replica.leader === undefined || Date.now() - sentAt < 500) return false;
      sentAt = Date.now();
      this.replica.forward(Table.encode(pairs));
    }, `${this.id} to apply a write`);
  }

  async get(key) {
    let isReady = false;
    this.replica.read(() => (isReady = true));
    await until(() => isReady, `${this.id} to confirm a read`);
    return this.table.rows.get(key);
  }
}

/** Describes a cluster without starting it. Everything is cleaned up when the test ends. */
export async function planCluster(t, size, shared = {}) {
  const root = await mkdtemp(join(tmpdir(), "cleat-raft-"));
  const nodes = [];
  const plan = (id, listen, initialCluster) => {
    const node = new Node({ id, listen, initialCluster, dataDirectory: join(root, id), ...shared });
    nodes.push(node);
    return node;
  };
  const members = [];
  for (let number = 1; number <= size; number++) members.push({ id: `n${number}`, address: await freeAddress() });
  for (const { id, address } of members) plan(id, size > 1 ? address : undefined, members);
  t.after(async () => {
    await Promise.all(nodes.map((node) => node.stop()));
    await rm(root, { recursive: true });
  });
  const leader = () => until(() => nodes.find((node) => node.replica?.isLeading), "a leader");
  return {
    root,
    nodes,
    leader,
    planJoiner: async (id) => plan(id, await freeAddress(), undefined),
    async follower() {
      const leading = await leader();
      return nodes.find((node) => node.replica && node !== leading);
    },
  };
}

export async function startCluster(t, size, shared) {
  const cluster = await planCluster(t, size, shared);
  await Promise.all(cluster.nodes.map((node) => node.start()));
  await Promise.all(cluster.nodes.map((node) => node.get("")));
  return cluster;
}

export function rows(count, value = "value", prefix = "key") {
  return Array.from({ length: count }, (_, number) => [`${prefix}${number}`, value]);
}
