// A client keeps to its cluster. The stage's `cluster` has a `stranger`, which is another.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { eventually } from "../../support/cluster.js";
import { endpointsOf, itemsOf } from "../support/stage.js";

export default {
  async "a pinned client talks to no other cluster"({ connect, cluster, name, holders }) {
    const { cluster_id } = await cluster.nodes[0].status();
    const astray = await connect({ cluster_id, endpoints: cluster.stranger.endpoints });
    await assert.rejects(astray.acquire(name), { code: "invalid", message: new RegExp(cluster_id) });
    const mixed = await connect({ cluster_id, endpoints: [...cluster.stranger.endpoints, cluster.endpoints[0]] });
    const { fence } = await mixed.acquire(name);
    assert.deepEqual([await holders(name), await holders(name, cluster.stranger)], [[fence], []]);
  },

  async "a server that is not Cleat is not taken for a node"({ t, connect, language, name }) {
    const server = createServer((_, response) => response.end("<h1>It works</h1>"));
    await once(server.listen(0, "127.0.0.1"), "listening");
    t.after(() => server.close().closeAllConnections());
    const locks = await connect({ endpoints: [`127.0.0.1:${server.address().port}`] });
    // To a client that speaks HTTP/2, this is a connection that fails.
    await assert.rejects(locks.acquire(name), { code: language.name === "node" ? "unavailable" : "invalid" });
  },

  async "a client goes over to another cluster only when most endpoints lead there"(stage) {
    const { cluster, name, holders } = stage;
    const relays = await stage.relays();
    const locks = await stage.connect({ endpoints: endpointsOf(relays) });
    const grant = await locks.acquire(name, { ttl: "forever" });
    const watch = locks.send("watch", { name });
    await itemsOf(watch);
    const [stranger] = cluster.stranger.endpoints;
    const hangsUp = await stage.deadEnd((socket) => socket.destroy());
    for (const relay of relays) Object.assign(relay, { target: relay === relays[0] ? stranger : hangsUp }).reset();
    await assert.rejects(locks.acquire(`${name}/refused`), { code: "unavailable" });
    assert.equal((await stage.rest("history", { name: `${name}/refused` }, cluster.stranger)).code, "not_found");
    assert.equal((await locks.state(grant)).lost, false);

    relays[1].target = stranger;
    const { fence } = await eventually(() => locks.acquire(name));
    assert.deepEqual(await holders(name, cluster.stranger), [fence]);
    assert.equal((await locks.state(grant)).lost, true);
    await eventually(() => watch.items.some(({ type }) => type === "gap"));
  },
};
