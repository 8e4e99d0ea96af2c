// The promises that take real processes dying to show.
import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { cleat, eventually, startCluster } from "../support/cluster.js";

async function start(t, options) {
  const cluster = await startCluster(options);
  const clients = [];
  t.after(async () => {
    await Promise.all(clients.map((locks) => locks.close()));
    await cluster.close();
  });
  cluster.connect = (more) => clients[clients.push(connect({ endpoints: cluster.endpoints, ...more })) - 1];
  return cluster;
}

test("eight clients count exactly under one lock while the leader is killed five times", async (t) => {
  const cluster = await start(t);
  const file = join(cluster.directory, "counter");
  await writeFile(file, "0");
  const fences = [];
  let isDone = false;
  const workers = Array.from({ length: 8 }, async () => {
    const locks = cluster.connect();
    while (!isDone) {
      await locks.withLock("counter", async ({ fence }) => {
        await writeFile(file, String(Number(await readFile(file, "utf8")) + 1));
        fences.push(fence);
      });
    }
  });
  const failures = Promise.all(workers);
  const progress = (from = fences.length) => Promise.race([failures, eventually(() => fences.length >= from + 20)]);

  try {
    for (let kills = 0; kills < 5; kills += 1) {
      await progress();
      const leader = await cluster.leader();
      await leader.kill("SIGKILL");
      await progress();
      await leader.start();
      await cluster.ready();
    }
  } finally {
    isDone = true;
  }
  await failures;

  assert.equal(Number(await readFile(file, "utf8")), fences.length);
  assert.ok(fences.every((fence, at) => at === 0 || fence > fences[at - 1]));
});

for (const nodes of [1, 3, 5]) {
  test(`when all of ${nodes} nodes are killed at once, every acknowledged grant survives`, async (t) => {
    const cluster = await start(t, { nodes, args: ["--checkpoint-entries", "100"] });
    const locks = cluster.connect();
    const grants = [];
    const stop = new AbortController();
    const workers = Array.from({ length: 8 }, async (_, worker) => {
      const { signal } = stop;
      for (let turn = 0; ; turn += 1) grants.push(await locks.acquire(`${worker}/${turn}`, { ttl: "forever", signal }));
    });
    const ended = Promise.allSettled(workers);
    await eventually(() => grants.length > 300);

    await Promise.all(cluster.nodes.map((node) => node.kill("SIGKILL")));
    stop.abort();
    await ended;
    await Promise.all(cluster.nodes.map((node) => node.start()));

    const other = cluster.connect();
    const highest = Math.max(...grants.map(({ fence }) => fence));
    await Promise.all(
      grants.map(async ({ name, token }) => {
        assert.equal(await other.tryAcquire(name), null);
        assert.equal(await other.release(name, token), true);
        assert.ok((await other.acquire(name)).fence > highest);
      }),
    );
  });
}

test("a node that was down through a compaction catches up by snapshot, queue and all", async (t) => {
  const cluster = await start(t, { args: ["--checkpoint-entries", "50", "--trailing-entries", "10"] });
  const [absent] = await cluster.followers();
  await absent.kill("SIGKILL");
  const locks = cluster.connect();
  const held = await locks.acquire("kept", { owner: "holder" });
  const waiting = locks.acquire("kept", { owner: "waiter" });
  for (let turn = 0; turn < 150; turn += 1) await locks.withLock(`churn/${turn}`, () => {});

  await absent.start();
  await cluster.ready();

  assert.match(absent.logs(), /snapshot/i);
  const copy = (await absent.request("/v1/locks/kept?stale=true")).body;
  assert.deepEqual([copy.holders[0].fence, copy.waiters[0].owner], [held.fence, "waiter"]);
  await locks.cluster.transferLeadership(absent.id);
  await held.release();
  assert.ok((await waiting).fence > held.fence);
});

test("with no majority, every interface says unavailable and never busy, while a queued waiter rides it out", async (t) => {
  const cluster = await start(t);
  const holder = await cluster.connect().acquire("db", { ttl: "forever" });
  let isQueued = false;
  const waiting = cluster.connect().acquire("db", { onQueued: () => (isQueued = true) });
  await eventually(() => isQueued);
  const survivor = await cluster.leader();
  const others = await cluster.followers();
  await Promise.all(others.map((node) => node.kill("SIGKILL")));

  const locks = cluster.connect();
  const [rest, line] = await Promise.all([
    survivor.request("/v1/locks/db/acquire", { body: {} }),
    cleat(["acquire", "db"], { env: cluster.env }),
    assert.rejects(locks.acquire("db"), { code: "unavailable" }),
    assert.rejects(locks.tryAcquire("free", { ttl: "forever" }), { code: "unavailable" }),
    assert.rejects(locks.exists("db"), { code: "unavailable" }),
  ]);
  assert.deepEqual([rest.status, rest.body.code, line.code], [503, "unavailable", 4]);
  assert.equal((await survivor.request("/v1/locks/db?stale=true")).body.holders[0].fence, holder.fence);

  await Promise.all(others.map((node) => node.start()));
  await holder.release();
  assert.ok((await waiting).remainingMs() > 0);
  assert.equal(await locks.exists("free"), false);
});
