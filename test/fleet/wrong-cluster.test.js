// Two clusters grant the same lock to two holders, so clients and nodes must not mix them up.
import assert from "node:assert/strict";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { ClusterGuard } from "../../dist/client/cluster-guard.js";
import { cleat, eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { pemKey } from "../support/keys.js";
import { client, collect, queue } from "./support/clients.js";
import { Relay } from "./support/relay.js";

/** Two clusters of one node each. They stop after the test's clients have closed. */
async function withTwo(t, story, options) {
  const clusters = await Promise.all([1, 2].map(() => startCluster({ nodes: 1, ...options })));
  t.after(() => Promise.all(clusters.map((cluster) => cluster.close())));
  const nodes = clusters.map(({ nodes: [node] }) => node);
  for (const node of nodes) node.clusterId = (await node.status()).cluster_id;
  await t.test("with two clusters", (t) => story(t, ...nodes));
}

const lockCount = async (node) => (await node.request("/v1/locks")).body.total;

/** A cluster of three that has grown from n1. All are stopped, and n1's directory is lost. */
async function grownAndWiped(t) {
  const cluster = await startCluster({ nodes: 0 });
  t.after(cluster.close);
  const first = await cluster.planNode();
  await first.start();
  while (cluster.nodes.length < 3) {
    const node = await cluster.planNode();
    node.args.push("--join", first.endpoint);
    await node.start();
    await eventually(async () => (await node.status()).role === "follower");
  }
  await cluster.ready();
  const { cluster_id: clusterId } = await first.status();
  const backup = join(cluster.directory, "cleat.backup");
  assert.equal((await cleat(["backup", backup], { env: cluster.env })).code, 0);
  await Promise.all(cluster.nodes.map((node) => node.kill("SIGTERM")));
  rmSync(first.dataDirectory, { recursive: true });
  return { cluster, first, others: cluster.nodes.slice(1), clusterId, backup };
}

describe("the wrong cluster", { concurrency: 3 }, () => {
  test("a client whose cluster stops does not go on to another among its endpoints", (t) =>
    withTwo(t, async (t, ...nodes) => {
      const locks = client(t, { endpoints: nodes.map(({ endpoint }) => endpoint), ttl: "2s" });
      await locks.acquire("db", { ttl: "1h" });
      const [own, other] = (await lockCount(nodes[0])) === 1 ? nodes : nodes.toReversed();
      const events = collect(locks.watch());
      await eventually(() => events.length > 0);
      await own.kill();

      await assert.rejects(locks.status(), { code: "unavailable" });
      await assert.rejects(locks.tryAcquire("db", { ttl: "1h" }), { code: "unavailable" });
      assert.deepEqual([await lockCount(other), events.length], [0, 1]);
      await own.start();
      assert.equal(await locks.tryAcquire("db"), null);
    }));

  test("a client follows a new cluster at its endpoints, once it has reported its grants lost", (t) =>
    withTwo(t, async (t, old, fresh) => {
      const relay = await Relay.start(t, old.endpoint);
      const locks = client(t, { endpoints: relay.endpoint, ttl: "4s" });
      const [leased, timed, unwatched] = [
        await locks.acquire("leased"),
        await locks.acquire("timed", { ttl: "1h" }),
        await locks.acquire("unwatched", { ttl: "forever" }),
      ];
      const signals = [leased.signal, timed.signal];
      const waiter = await queue(locks, "timed");
      const events = collect(locks.watch());
      await eventually(() => events.length > 0);
      const warned = new Promise((resolve) =>
        process.on("warning", (warning) => warning.message.includes(old.clusterId) && resolve(warning)),
      );

      relay.target = fresh.endpoint;
      relay.reset();
      await once(leased.signal, "abort");
      assert.equal(await lockCount(fresh), 0);
      await waiter.grant;

      assert.deepEqual([...signals.map(({ aborted }) => aborted), unwatched.remainingMs()], [true, true, 0]);
      assert.match((await warned).message, new RegExp(`now lead to cluster ${fresh.clusterId}`));
      await eventually(() => events[1]?.type === "gap");
      assert.equal((await locks.status()).cluster_id, fresh.clusterId);
    }));

  const key = pemKey(temporaryDirectory(), "caller");
  const keyed = { args: ["--admin-key", key.publicFile], env: { CLEAT_PEER_SECRET: "secret" } };
  test("a pinned caller talks to its own cluster alone, and fails at once if no endpoint is of it", (t) =>
    withTwo(
      t,
      async (t, own, other) => {
        const both = [other.endpoint, own.endpoint].join(",");
        const pinned = { CLEAT_ENDPOINTS: both, CLEAT_CLUSTER_ID: ` ${own.clusterId.toUpperCase()}\n` };
        const script = ["sh", "-c", 'echo "$CLEAT_CLUSTER_ID"'];
        const flags = ["--endpoints", both, "--cluster-id", own.clusterId];
        assert.equal((await cleat(["run", "db", ...flags, "--", ...script])).stdout, `${own.clusterId}\n`);
        for (let count = 0; count < 8; count++) {
          const locks = client(t, { endpoints: both, clusterId: own.clusterId, key: count % 2 ? key.text : undefined });
          await locks.acquire(`pinned/${count}`);
        }
        assert.equal((await cleat(["acquire", "pinned/0"], { env: pinned })).code, 1);

        const astray = { ...pinned, CLEAT_ENDPOINTS: other.endpoint };
        const message = `cleat: ${other.endpoint} is a node of cluster ${other.clusterId}, not of ${own.clusterId}.\n`;
        for (const words of [["acquire", "db"], ["watch"], ["status"], ["member", "remove", "n1"]]) {
          assert.deepEqual(await cleat(words, { env: astray }), { code: 2, stdout: "", stderr: message });
        }
        const headers = { "cleat-cluster-id": own.clusterId };
        const refused = await other.request("/v1/locks/db/acquire", { body: {}, headers });
        assert.deepEqual([refused.status, refused.body.reason], [400, "wrong_cluster"]);
        assert.equal(refused.headers["cleat-cluster-id"], other.clusterId);
        assert.equal((await own.request("/v1/locks/db/acquire", { body: {}, headers })).status, 200);
        assert.equal(await lockCount(other), 0);
        assert.match((await cleat(["ls", "--cluster-id", "prod"])).stderr, /16 hexadecimal digits/);
      },
      keyed,
    ));

  test("cleat status fails if its endpoints are not one cluster, and names one that is down", (t) =>
    withTwo(t, async (_, first, second) => {
      const env = { CLEAT_ENDPOINTS: `${first.endpoint},${second.endpoint}` };
      const { code, stderr } = await cleat(["status"], { env });
      assert.equal(code, 2);
      for (const node of [first, second]) assert.ok(stderr.includes(`cluster ${node.clusterId} at ${node.endpoint}`));

      await first.kill();
      const alone = await cleat(["status"], { env });
      assert.equal(alone.code, 0);
      assert.ok(alone.stdout.includes(`id is ${second.clusterId}.\n${first.endpoint} does not answer`), alone.stdout);
    }));

  test("a wiped founder that is started first grants nothing once the others reach it, and says what to do", async (t) => {
    const { cluster, first, others, clusterId } = await grownAndWiped(t);
    await first.start();
    await cluster.ready();
    assert.notEqual((await first.status()).cluster_id, clusterId);
    await Promise.all(others.map((node) => node.start()));
    const advice = new RegExp(`member of cluster ${clusterId}, so it grants nothing.*--join`);
    async function assertRefuses() {
      for (const { status, body } of [
        await first.request("/readyz"),
        await first.request("/v1/locks/db/acquire", { body: {} }),
      ]) {
        assert.equal(status, 503);
        assert.match(body.detail, advice);
      }
    }

    await eventually(() => advice.test(first.logs()));
    await assertRefuses();
    const status = await cleat(["status"], { env: cluster.env });
    assert.equal(status.code, 2);
    assert.match(status.stderr, advice);
    await eventually(async () => (await cleat(["acquire", "db"], { env: cluster.env })).code === 0);

    await Promise.all(cluster.nodes.map((node) => node.kill("SIGTERM")));
    await first.start();
    await assertRefuses();

    await first.kill();
    rmSync(first.dataDirectory, { recursive: true });
    first.args.push("--join");
    await Promise.all(cluster.nodes.map((node) => node.start()));
    await cluster.ready();
    assert.equal((await cleat(["status"], { env: cluster.env })).code, 0);
  });

  test("a restored node only logs the old cluster's leader", async (t) => {
    const { first, others, backup } = await grownAndWiped(t);
    assert.equal((await cleat(["restore", backup, "--data", first.dataDirectory])).code, 0);
    await Promise.all([first, ...others].map((node) => node.start()));
    await eventually(async () => (await others[0].request("/readyz")).status === 200);
    await eventually(() => /n[23] belongs to another cluster/.test(first.logs()));
    assert.equal((await first.request("/readyz")).status, 200);
  });
});

describe("a client goes over to another cluster", () => {
  /** `movesAfter` has each endpoint answer once a second for the cluster that is named for it, if any. */
  function guarded(options) {
    let now = 0;
    const guard = new ClusterGuard({ clock: { boot: () => now }, endpointCount: 3, ttlMs: 10_000, ...options });
    guard.check("a", "own", true);
    function movesAfter(answers, idleMs = 0) {
      now += idleMs;
      for (let seconds = 0; seconds < 60; seconds++, now += 1000) {
        for (const [endpoint, id] of Object.entries(answers)) guard.check(endpoint, id, true);
        if (guard.id !== "own") return seconds;
      }
      return "never";
    }
    return movesAfter;
  }

  test("when a majority of its endpoints answer for that one, and its own has been silent for a ttl", () => {
    assert.equal(guarded()({ a: "new", b: "new", c: "new" }), 10);
    assert.equal(guarded()({ a: "new", b: "new" }), 10);
    assert.equal(guarded()({ a: "new", b: "new", c: "new" }, 3_600_000), 0);
  });

  test("not for a minority, while its own answers, before it has asked its own, or if it is pinned", () => {
    assert.equal(guarded()({ a: "new" }), "never");
    assert.equal(guarded()({ a: "new", b: "newer", c: "newest" }), "never");
    assert.equal(guarded()({ a: "new", b: "new", c: "own" }, 3_600_000), "never");
    assert.equal(guarded({ pinned: "own" })({ a: "new", b: "new", c: "new" }), "never");
  });
});
