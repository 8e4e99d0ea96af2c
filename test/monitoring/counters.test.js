// A node counts each event once, whatever it replays and however the event reaches it.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { after, before, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { eventually, startCluster } from "../support/cluster.js";

let cluster;
before(async () => (cluster = await startCluster()));
after(() => cluster.close());

/** A series that is not there has counted nothing. */
async function read(node, ...series) {
  const lines = (await node.request("/metrics")).text.split("\n");
  return series.map((name) => Number(lines.find((line) => line.startsWith(`${name} `))?.slice(name.length) ?? 0));
}

const FROM_THE_LOG = ["cleat_expiries_total", "cleat_wait_seconds_count", 'cleat_verifications_total{result="agree"}'];

test("what a member applies again after a restart, or after losing its disk, is not counted again", async (t) => {
  const leader = await cluster.leader();
  const locks = connect({ endpoints: [leader.endpoint] });
  t.after(() => locks.close());
  /** One wait, and one expiry. */
  async function expire(name) {
    const grant = await locks.acquire(name);
    await locks.withLock(name, { onQueued: () => grant.release() }, () => {});
    assert.equal((await leader.request(`/v1/locks/${name}/acquire`, { body: { ttl: "50ms" } })).status, 200);
    await eventually(async () => (await locks.history(name)).some(({ end }) => end === "expired"));
    await cluster.ready();
  }

  await expire("first");
  await eventually(async () => (await locks.cluster.verify()).result === "agree");
  await cluster.ready();
  for (const node of cluster.nodes) {
    const [expiries, waits, agreements] = await read(node, ...FROM_THE_LOG);
    assert.deepEqual([expiries, waits, agreements > 0], [1, 1, true]);
  }
  // A comparison takes a checkpoint, and only what follows that is replayed.
  await expire("second");

  const [node] = await cluster.followers();
  for (const isWiped of [false, true]) {
    const [[agreedBefore], { term }] = [await read(leader, FROM_THE_LOG[2]), await node.status()];
    await node.kill();
    if (isWiped) rmSync(node.dataDirectory, { recursive: true });
    await node.start();
    await cluster.ready();
    const [expiries, waits, agreements, elections] = await read(node, ...FROM_THE_LOG, "cleat_elections_total");
    await cluster.ready();
    // The members also compare their states unasked, and a loaded machine may cost them an election.
    const agreedSince = (await read(leader, FROM_THE_LOG[2]))[0] - agreedBefore;
    assert.deepEqual([expiries, waits], [0, 0]);
    assert.ok(agreements <= agreedSince, `${agreements} comparisons`);
    if (!isWiped) assert.ok(elections <= (await node.status()).term - term, `${elections} elections`);

    await expire(`after-${isWiped}`);
    assert.deepEqual(await read(node, ...FROM_THE_LOG.slice(0, 2)), [1, 1]);
  }
});

test("a call on a stream is counted once, like a request, by the node that took it", async (t) => {
  const leader = await cluster.leader();
  const series = ["acquire/ok", "acquire/busy", "acquire/queued", "release/ok", "show/not_found"].map((pair) => {
    const [command, code] = pair.split("/");
    return `cleat_requests_total{command="${command}",code="${code}"}`;
  });
  const readAll = () => Promise.all(cluster.nodes.map((node) => read(node, ...series)));
  const earlier = await readAll();
  const locks = connect({ endpoints: [leader.endpoint] });
  t.after(() => locks.close());

  const grant = await locks.acquire("counted");
  await assert.rejects(locks.acquire("counted", { wait: 0 }), { code: "busy" });
  await assert.rejects(locks.show("never-made"), { code: "not_found" });
  const waiting = locks.acquire("counted", { wait: "1m" });
  await eventually(async () => (await locks.show("counted")).waiter_count === 1);
  await grant.release();
  await (await waiting).release();
  assert.equal((await leader.request("/v1/locks/counted/acquire", { body: {} })).status, 200);

  const expected = cluster.nodes.map((node) => (node === leader ? [2, 1, 1, 2, 1] : [0, 0, 0, 0, 0]));
  for (let scrape = 0; scrape < 2; scrape++) {
    const rises = (await readAll()).map((counts, node) => counts.map((count, at) => count - earlier[node][at]));
    assert.deepEqual(rises, expected);
  }
});
