import { after, before } from "node:test";
import { connect } from "../../dist/client/index.js";
import { startCluster } from "../support/cluster.js";

/** One cluster for a file's tests. `locks` is a client of it, and `connect` makes more. */
export function sharedCluster(options) {
  const clients = [];
  const shared = {
    connect(more) {
      clients.push(connect({ endpoints: shared.cluster.endpoints, ...more }));
      return clients.at(-1);
    },
    /** Kills the leader, and runs `during` with no wait for the next one. */
    async failover(during) {
      const leader = await shared.cluster.leader();
      await leader.kill("SIGKILL");
      try {
        return await during();
      } finally {
        await leader.start();
        await shared.cluster.ready();
      }
    },
    /** Runs `during` while no node answers. */
    async outage(during) {
      for (const node of shared.cluster.nodes) node.freeze();
      try {
        return await during();
      } finally {
        for (const node of shared.cluster.nodes) node.thaw();
        await shared.cluster.ready();
      }
    },
  };
  before(async () => {
    shared.cluster = await startCluster(options);
    shared.locks = shared.connect();
  });
  after(async () => {
    await Promise.all(clients.map((client) => client.close()));
    await shared.cluster?.close();
  });
  return shared;
}

export function recordingLogger() {
  const lines = [];
  const log = (level) => (fields, message) => lines.push({ level, message, ...fields });
  return { lines, debug: log("debug"), info: log("info"), warn: log("warn"), error: log("error") };
}

export function deferred() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}

export const aborted = (signal) =>
  new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", resolve)));
