// What a client promises while time passes, and while its own network or process fails. The cluster stays healthy.
import assert from "node:assert/strict";
import { eventually } from "../../support/cluster.js";
import { endpointsOf, itemsOf, letPass, outlivesItsTtl, startDriver, TTL } from "../support/stage.js";

export const RENEWS = "a grant is renewed beyond its TTL";
export const CUT_OFF = "a holder that is cut off knows of its loss before a rival gets the lock";

export default {
  async [RENEWS](stage) {
    const locks = await stage.connect();
    await outlivesItsTtl(stage, locks, await locks.acquire(stage.name));
  },

  async "other calls under a grant do not put its renewal off"(stage) {
    const locks = await stage.connect();
    const grant = await locks.acquire(stage.name);
    let isOver = false;
    const outliving = outlivesItsTtl(stage, locks, grant).finally(() => (isOver = true));
    const downgrading = eventually(() => locks.send("downgrade", grant).then(() => isOver), { intervalMs: 300 });
    await Promise.all([outliving, downgrading]);
  },

  async "a detached grant is not renewed, unless its holder asks"({ connect, name, holders }) {
    const locks = await connect();
    const [left, extended] = [await locks.acquire(name, { ttl: TTL }), await locks.acquire(`${name}/2`, { ttl: TTL })];
    await locks.send("renew", { token: extended.token, ttl: 600_000 });
    await locks.lost(left);
    await eventually(async () => (await holders(name)).length === 0, { intervalMs: 250 });
    assert.ok((await locks.state(extended)).remaining > 500_000);
    await assert.rejects(locks.send("renew", { token: left.token, ttl: TTL }), { code: "lost" });
  },

  async [CUT_OFF](stage) {
    const relays = await stage.relays();
    const locks = await stage.connect({ endpoints: endpointsOf(relays) });
    const grant = await locks.acquire(stage.name);
    const lost = locks.lost(grant);
    await stage.cutOff(relays);
    const askedAt = performance.now();
    const believedUntil = askedAt + (await locks.state(grant)).remaining;
    const rival = await stage.rest("acquire", { name: stage.name, wait: "1m" });
    assert.ok(believedUntil < performance.now(), "the client believed in its grant for too long");
    assert.equal(rival.previous.end, "expired");
    assert.equal((await locks.state(grant)).lost, true, "the client still believes in its grant");
    await lost;
  },

  async "a loss is reported without being asked about"(stage) {
    const relays = await stage.relays();
    const locks = await stage.connect({ endpoints: endpointsOf(relays) });
    const block = locks.send("block", { name: stage.name, ending: "lost" });
    const [grant] = await itemsOf(block);
    const mend = await stage.cutOff(relays);
    await assert.rejects(block, { code: "lost" });
    mend();
    assert.ok((await locks.acquire(stage.name)).fence > grant.fence);
    assert.equal((await locks.state(grant)).lost, true, "a lost grant never comes back");
  },

  async "a wait longer than the TTL keeps its place, and gives a grant that is fresh"(stage) {
    const { connect, rest, name, waiters } = stage;
    const locks = await connect();
    const { token } = await rest("acquire", { name, names: [`${name}/own`] });
    const [wait, detached] = [locks.acquire(name), locks.acquire(`${name}/own`, { ttl: TTL })];
    const [id] = await itemsOf(wait);
    await itemsOf(detached);
    await letPass(stage, 2 * TTL);
    assert.deepEqual(await waiters(name), [id]);
    await rest("release", { name, token });
    assert.equal((await locks.state(await detached)).lost, false);
    assert.equal((await wait).id, id);
    await outlivesItsTtl(stage, locks, await wait);
  },

  async "a lost reply takes effect once"({ connect, relays: startRelays, rest, name, holders }) {
    const relays = await startRelays();
    const locks = await connect({ endpoints: endpointsOf(relays), ttl: 600_000 });
    await locks.send("create", { name, resources: 5 });
    await locks.acquire(`${name}/first`);
    async function withoutFirstReply(call, hasTakenEffect) {
      for (const relay of relays) relay.dropReplies();
      const result = call();
      await eventually(hasTakenEffect);
      for (const relay of relays) relay.reset();
      return result;
    }
    const isHeld = async () => (await holders(name)).length > 0;
    const grant = await withoutFirstReply(() => locks.acquire(name, { wait: 0 }), isHeld);
    assert.deepEqual(await holders(name), [grant.fence]);
    await withoutFirstReply(
      () => locks.release(grant, { result: "ok" }),
      async () => !(await isHeld()),
    );
    assert.equal((await locks.state(grant)).lost, false);
    assert.equal((await rest("history", { name })).history.map(({ result }) => result).join(), "ok");
  },

  async "a cancelled wait has left the queue when it returns"({ connect, rest, name, waiters }) {
    const locks = await connect({ ttl: 600_000 });
    await rest("acquire", { name });
    const wait = locks.acquire(name);
    await itemsOf(wait);
    wait.cancel();
    await assert.rejects(wait, { code: "cancelled" });
    // Left alone, it would keep its place for 10 s or more.
    await eventually(async () => (await waiters(name)).length === 0, { timeoutMs: 5000 });
  },

  async "a wait that is cancelled as its grant is on the way leaves nothing held"(stage) {
    const { rest, name, holders } = stage;
    const relays = await stage.relays();
    const locks = await stage.connect({ endpoints: endpointsOf(relays), ttl: 600_000 });
    const { token } = await rest("acquire", { name });
    const wait = locks.acquire(name, { serial: 7 });
    await itemsOf(wait);
    for (const relay of relays) Object.assign(relay, { dropsAllReplies: true }).dropReplies();
    await rest("release", { name, token });
    assert.equal((await holders(name)).length, 1);
    wait.cancel();
    await assert.rejects(wait, { code: "cancelled" });
    for (const relay of relays) Object.assign(relay, { dropsAllReplies: false }).reset();
    await eventually(async () => (await holders(name)).length === 0);
    assert.equal((await rest("acquire", { name, serial: 7 })).serial, 7, "its serial is put back");
  },

  async "a release that found no node goes on in the background"(stage) {
    const relays = await stage.relays();
    const locks = await stage.connect({ endpoints: endpointsOf(relays) });
    const grant = await locks.acquire(stage.name, { ttl: "forever" });
    const mend = await stage.cutOff(relays);
    await assert.rejects(locks.release(grant, { result: "ok" }), { code: "unavailable" });
    mend();
    await eventually(async () => (await stage.rest("history", { name: stage.name })).history[0].result === "ok");
  },

  async "a slow network is no outage"(stage) {
    const relays = await stage.relays();
    for (const relay of relays) relay.delayMs = 300;
    const locks = await stage.connect({ endpoints: endpointsOf(relays), ttl: 2 * TTL });
    await outlivesItsTtl(stage, locks, await locks.acquire(stage.name), 2 * TTL);
  },
};

/** These start processes or crowds. Beside them, one round trip of another scenario can take longer than its TTL. */
export const heavy = {
  async "hundreds of grants are renewed over a few connections"(stage) {
    const relays = await stage.relays();
    const locks = await stage.connect({ endpoints: endpointsOf(relays), ttl: 2 * TTL });
    const grants = [];
    while (grants.length < 150) grants.push(await locks.acquire(`${stage.name}/${grants.length}`));
    await outlivesItsTtl(stage, locks, grants.at(-1), 2 * TTL);
    assert.equal((await stage.rest("ls", { prefix: `${stage.name}/`, held: true, limit: 200 })).locks.length, 150);
    assert.ok(relays.reduce((sum, { dials }) => sum + dials, 0) < 30);
  },

  async "a paused process knows of its loss the moment that it wakes"({ t, language, cluster, rest, name, holders }) {
    const driver = startDriver(t, language);
    const locks = await driver.connect({ endpoints: cluster.endpoints, ttl: TTL });
    const grant = await locks.acquire(name);
    driver.signal("SIGSTOP");
    const rival = await rest("acquire", { name, wait: "1m" });
    const state = locks.state(grant);
    driver.signal("SIGCONT");
    assert.deepEqual(await state, { remaining: 0, lost: true, slots: [0] });
    await locks.release(grant);
    await locks.send("close");
    assert.deepEqual(await holders(name), [rival.fence]);
  },

  async "a waiter that was paused until it lost its place queues again"(stage) {
    const { t, language, cluster, rest, name, waiters } = stage;
    const driver = startDriver(t, language);
    const locks = await driver.connect({ endpoints: cluster.endpoints, ttl: TTL });
    const { token } = await rest("acquire", { name });
    const wait = locks.acquire(name);
    await itemsOf(wait);
    driver.signal("SIGSTOP");
    await eventually(async () => (await waiters(name)).length === 0, { intervalMs: 250 });
    await rest("release", { name, token });
    driver.signal("SIGCONT");
    const { fence } = await wait;
    assert.deepEqual(await stage.holders(name), [fence]);
  },

  async "with no node to reach, many callers fail as unavailable and do not storm"(stage) {
    const hangsUp = await stage.deadEnd((socket) => socket.destroy());
    const relays = await stage.relays([hangsUp, hangsUp, hangsUp]);
    const locks = await stage.connect({ endpoints: endpointsOf(relays) });
    const startedAt = performance.now();
    const callers = Array.from({ length: 20 }, () => locks.acquire(stage.name));
    await Promise.all(callers.map((call) => assert.rejects(call, { code: "unavailable" })));
    // Each caller may try each endpoint once. After that they share one pace.
    const most = callers.length * relays.length + (20 * (performance.now() - startedAt)) / 1000;
    const dials = relays.reduce((sum, relay) => sum + relay.dials, 0);
    assert.ok(dials < most, `${dials} connections`);
  },
};
