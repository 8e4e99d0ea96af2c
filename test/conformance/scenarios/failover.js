// Faults of the cluster. They strike once, when every language holds, waits and watches.
import assert from "node:assert/strict";
import { example, startBalancer } from "../../fleet/support/balancers.js";
import { eventually } from "../../support/cluster.js";
import { skipWithout } from "../../support/keys.js";
import { itemsOf, outlivesItsTtl } from "../support/stage.js";

/** It covers an election and a search for the new leader, on a busy machine. */
const TTL = 6000;

/** A holder, two waiters and a watch at each of these lists of endpoints live through `strike`. */
async function rideThrough(stage, endpointLists, strike) {
  async function takePlaces(endpoints, at) {
    const name = `${stage.name}/${at}`;
    const locks = await stage.connect({ endpoints, ttl: TTL });
    const grant = await locks.acquire(name);
    const waits = [];
    while (waits.length < 2) await itemsOf(waits[waits.push(locks.acquire(name)) - 1]);
    const watch = locks.send("watch", { name });
    await itemsOf(watch);
    return { locks, grant, waits, watch };
  }
  async function goOn({ locks, grant, waits, watch }) {
    await outlivesItsTtl(stage, locks, grant, TTL);
    await locks.release(grant);
    for (const wait of waits) {
      assert.equal((await wait).id, wait.items[0], "the waiter has kept its place");
      await locks.release(await wait);
    }
    const types = (await itemsOf(watch, 6)).map(({ type }) => type);
    assert.equal(types.join(), "ready,released,acquired,released,acquired,released");
  }
  const places = [];
  for (const [at, endpoints] of endpointLists.entries()) places.push(await takePlaces(endpoints, at));
  const mend = await stage.together(strike);
  try {
    await Promise.all(places.map(goOn));
  } finally {
    await stage.together(async () => {
      await mend();
      await stage.cluster.ready();
    });
  }
}

/** Endpoints for each node, which make a client begin there: the others hang up until the fault. */
async function rideThroughAtEachNode(stage, strike) {
  const { endpoints } = stage.cluster;
  const hangsUp = await stage.deadEnd((socket) => socket.destroy());
  const only = (first) => endpoints.map((endpoint) => (endpoint === first ? endpoint : hangsUp));
  const relays = await Promise.all(endpoints.map((first) => stage.relays(only(first))));
  const everyones = await stage.together((each) => each.flat(), relays);
  const lists = relays.map((list) => list.map(({ endpoint }) => endpoint));
  await rideThrough(stage, lists, () => {
    for (const list of everyones) list.forEach((relay, at) => (relay.target = endpoints[at]));
    return strike();
  });
}

async function freeze(node) {
  node.freeze();
  return () => node.thaw();
}

export default {
  "a killed leader": (stage) =>
    rideThroughAtEachNode(stage, async () => {
      const leader = await stage.cluster.leader();
      await leader.kill();
      return () => leader.start();
    }),

  "a frozen leader": (stage) => rideThroughAtEachNode(stage, async () => freeze(await stage.cluster.leader())),

  async "a balancer with a frozen node behind it"(stage) {
    const { t, cluster, together } = stage;
    const skip = skipWithout("/usr/sbin/haproxy");
    if (skip) return t.skip(skip);
    const endpoint = await startBalancer(t, "haproxy", example("haproxy.cfg"), cluster);
    await together(() => undefined);
    await rideThrough(stage, Array(3).fill([endpoint]), async () => freeze((await cluster.followers())[0]));
  },

  async "a waiter rides out the loss of the majority, and a new call fails"({
    connect,
    cluster,
    rest,
    together,
    name,
  }) {
    const locks = await connect({ ttl: 60_000 });
    const { token } = await rest("acquire", { name });
    const wait = locks.acquire(name);
    const [id] = await itemsOf(wait);
    const down = cluster.nodes.slice(1);
    await together(() => Promise.all(down.map((node) => node.kill())));
    const error = await locks.acquire(`${name}/new`, { ttl: "forever" }).catch((error) => error);
    await together(() => Promise.all(down.map((node) => node.start())));
    assert.equal(error.code, "unavailable");
    await rest("release", { name, token });
    assert.equal((await wait).id, id);
    await eventually(async () => !(await rest("show", { name: `${name}/new` })).holders?.length);
  },
};
