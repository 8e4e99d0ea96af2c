// The first release and this one together, as real processes. Add each new feature that a mixed cluster can meet.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { fail, startRestored, succeed } from "../operations/support/commands.js";
import { startLoad } from "../operations/support/load.js";
import { CLEAT, cleat, eventually, startCluster } from "../support/cluster.js";
import { firstRelease, skip } from "./support/release.js";

const PLAIN = `jobs/${"x".repeat(64)}`;
const MARKED = `\ufeff${PLAIN}`;
/** So that members also exchange checkpoints and snapshots. */
const SHORT_LOG = ["--checkpoint-entries", "50", "--trailing-entries", "10"];

const post = async (node, command, body) => (await node.request(`/v1/commands/${command}`, { body })).body;

async function startOld(t, options) {
  const old = firstRelease();
  const cluster = await startCluster({ program: old.program, ...options });
  t.after(() => cluster.close());
  return { cluster, old, env: cluster.env };
}

async function restartAs(cluster, node, program, meanwhile) {
  await node.kill("SIGTERM");
  await meanwhile?.();
  node.program = program;
  await node.start();
  await cluster.ready();
}

const versionIs = (node, version) => eventually(async () => (await node.status()).rules_version === version);

/** What reports a result by itself goes on working without one, and what is asked for by name is refused. */
async function checkJobsAtVersion1(options) {
  const name = `job at ${options.env.CLEAT_ENDPOINTS}`;
  assert.equal((await cleat(["run", name, "--", "false"], options)).code, 1);
  assert.equal(await succeed(["once", name, "ttl=1h", "--", "printenv", "CLEAT_PREVIOUS_RESULT"], options), "unknown");
  assert.match(await succeed(["show", name], options), /is held/);
  await fail(["release", name, "force=true", "id=1"], 2, /id needs version 2/, options);
  await fail(["once", `${name} daily`, "every=1d", "--", "true"], 2, /needs version 2/, options);
  await fail(["freeze", name], 2, /freeze needs version 2/, options);
}

test(
  "a rolling upgrade goes unseen by old and new callers, and version 2 waits for the last member",
  { skip },
  async (t) => {
    const { cluster, old, env } = await startOld(t, { args: SHORT_LOG });
    const kinds = ["library", "library", "rest", "commandLine"];
    const oldCallers = { kinds, program: old.program, connect: (await old.load("dist/client/index.js")).connect };
    const loads = [await startLoad(cluster.endpoints, oldCallers), await startLoad(cluster.endpoints)];
    t.after(() => Promise.all(loads.map((load) => load.close())));
    const progress = () => Promise.all(loads.map((load) => load.progress()));
    const lead = async ({ id }) => void (await succeed(["member", "transfer", id], { env }), await progress());
    const [n1, n2, n3] = cluster.nodes;

    await lead(n3);
    await restartAs(cluster, n1, CLEAT, progress);
    await lead(n1);
    // Until the version rises, a member can go back.
    await restartAs(cluster, n2, CLEAT, progress);
    await restartAs(cluster, n2, old.program, progress);
    await restartAs(cluster, n2, CLEAT);

    for (const leader of [n3, n1]) {
      await lead(leader);
      for (const node of [n1, n2]) {
        assert.equal((await node.status()).rules_version, 1);
        for (const body of [{ name: MARKED }, { name: "db", note: MARKED }, { name: "db", names: [MARKED] }]) {
          const { code, detail } = await post(node, "acquire", body);
          assert.equal(code, "invalid");
          assert.match(detail, /byte order mark .* version 2 .* every member is upgraded/);
        }
      }
      await fail(["verify"], 2, /verify needs version 2/, { env });
    }
    for (const { endpoint } of [n1, n3]) await checkJobsAtVersion1({ env: { CLEAT_ENDPOINTS: endpoint } });
    assert.match((await post(n3, "acquire", { name: MARKED })).detail, /invalid|not know|unknown/i);
    assert.equal((await post(n1, "exists", { name: PLAIN })).exists, false);

    await restartAs(cluster, n3, CLEAT, async () => {
      await progress();
      assert.equal((await n1.status()).rules_version, 1, "a member that is down may come back as it was");
    });
    await Promise.all(cluster.nodes.map((node) => versionIs(node, 2)));
    assert.match(await succeed(["verify"], { env }), /All members have the same state/);
    for (const name of [MARKED, PLAIN]) assert.equal((await post(n2, "acquire", { name })).name, name);
    await Promise.all(loads.map((load) => load.finish()));
    await Promise.all(loads.map((load) => load.close()));

    await n3.kill("SIGTERM");
    n3.program = old.program;
    await n3.start().then(
      () => n3.exited(),
      () => undefined,
    );
    assert.match(n3.logs(), /uses version 2 of the lock rules, and this node knows 1\. Upgrade it/);
    await restartAs(cluster, n3, CLEAT);
    await succeed(["verify"], { env });
  },
);

/** Goes through the commands with one release's client and command line. */
async function useEverything(t, cluster, { connect, program }) {
  const locks = connect({ endpoints: cluster.endpoints, owner: "library" });
  t.after(() => locks.close());
  const cli = async (...args) => JSON.parse(await succeed([...args, "--json"], { env: cluster.env, program }));

  await locks.create("pool", { resources: 3, acquired: false, context: { rack: "b2" } });
  const grant = await locks.acquire("pool", { resources: 2 });
  assert.deepEqual(grant.slots, [0, 1]);
  await assert.rejects(locks.acquire("pool", { resources: 2, wait: "50ms" }), { code: "timeout" });
  const waiting = cli("acquire", "pool", "resources=3", "wait=1m", "ttl=1h", "owner=shell");
  await eventually(async () => (await locks.show("pool")).waiters.length === 1);
  await grant.release();
  const { token, fence } = await waiting;
  assert.ok(fence > grant.fence);
  assert.equal((await cli("renew", "pool", token, "ttl=2h")).fence, fence);
  assert.equal((await cli("context", "pool")).context.rack, "b2");
  assert.deepEqual((await cli("ls")).locks.length, 1);
  assert.equal((await cleat(["acquire", "pool"], { env: cluster.env, program })).code, 1);
  assert.equal((await cli("release", "pool", "force=true")).released, true);
  assert.deepEqual(
    (await cli("history", "pool")).history.map(({ end }) => end),
    ["invalidated", "released"],
  );
  assert.equal((await cli("delete", "pool", "force=true")).deleted, true);
  const events = [];
  for await (const { type } of locks.watch({ name: "pool", after: 1 })) if (events.push(type) === 3) break;
  assert.deepEqual(events, ["ready", "acquired", "queued"]);

  assert.equal(await succeed(["run", "job", "--", "echo", "ran"], { env: cluster.env, program }), "ran");
  assert.equal((await locks.cluster.status()).members.length, 3);
  assert.match(await succeed(["status"], { env: cluster.env, program }), /leads in term/);
  await succeed(["backup", join(cluster.directory, "taken.backup")], { env: cluster.env, program });
  return locks;
}

test("the old client and command line work on the new cluster", { skip }, async (t) => {
  const { program, load } = firstRelease();
  const cluster = await startCluster();
  t.after(() => cluster.close());
  await versionIs(cluster.nodes[0], 2);
  const locks = await useEverything(t, cluster, { program, connect: (await load("dist/client/index.js")).connect });
  await post(cluster.nodes[0], "freeze", { prefix: "iced", note: "sale" });
  await assert.rejects(locks.acquire("iced", { wait: 0 }), { code: "busy", message: /frozen.*sale/ });
  const once = (release) =>
    succeed(["once", "both", "ttl=1h", "--", "echo", "ran"], { env: cluster.env, program: release });
  assert.deepEqual([await once(CLEAT), await once(program)], ["ran", ""]);
  await locks.acquire(MARKED);
  assert.equal((await post(cluster.nodes[1], "acquire", { name: MARKED })).code, "busy");
  await locks.close();
});

test(
  "the new client and command line work on the old cluster, and send it nothing that it would misread",
  { skip },
  async (t) => {
    const { cluster, env } = await startOld(t);
    const locks = await useEverything(t, cluster, { connect });
    await assert.rejects(locks.acquire(MARKED), { code: "invalid", reason: "needs_upgrade" });
    await fail(["acquire", "db", `note=${MARKED}`], 2, /needs version 2/, { env });
    await fail(["verify"], 2, /verify needs version 2/, { env });
    assert.equal((await locks.cluster.status()).rules_version, null);
    const leader = await cluster.leader();
    for (const name of [MARKED, PLAIN, "db"]) assert.equal((await post(leader, "exists", { name })).exists, false);
    await locks.close();
  },
);

test(
  "the new client keeps to its cluster among nodes of the first release, which do not check",
  { skip },
  async (t) => {
    const started = await Promise.all([1, 2].map(() => startOld(t, { nodes: 1 })));
    const [own, other] = started.map(({ cluster }) => cluster.nodes[0]);
    const flags = ["--cluster-id", (await own.status()).cluster_id, "--endpoints"];
    await fail(["acquire", "db", ...flags, other.endpoint], 2, /is a node of cluster/);
    await fail(["watch", ...flags, other.endpoint], 2, /is a node of cluster/);
    await fail(["status", "--endpoints", `${own.endpoint},${other.endpoint}`], 2, /not one cluster/);
    await succeed(["acquire", "db", ...flags, `${other.endpoint},${own.endpoint}`]);
    assert.equal((await post(other, "exists", { name: "db" })).exists, false);

    const locks = connect({ endpoints: [own.endpoint, other.endpoint] });
    const reached = (await locks.exists("db")) ? own : other;
    await reached.kill();
    await assert.rejects(locks.exists("db", { signal: AbortSignal.timeout(1000) }), { name: "TimeoutError" });
    await locks.close();
  },
);

test("a directory and a backup in which the first release holds a marked name both open", { skip }, async (t) => {
  const { cluster, old, env } = await startOld(t, { nodes: 1, args: SHORT_LOG });
  const [node] = cluster.nodes;
  const { token, fence } = await post(node, "acquire", { name: MARKED, owner: MARKED, ttl: "1h" });
  for (let count = 0; count < 60; count++) await post(node, "acquire", { name: `db/${count}` });
  const file = join(cluster.directory, "old.backup");
  await succeed(["backup", file], { env, program: old.program });

  await restartAs(cluster, node, CLEAT);
  for (const opened of [node, await startRestored(t, file)]) {
    await versionIs(opened, 2);
    const { holder } = await post(opened, "check", { name: MARKED, token });
    assert.deepEqual([holder.fence, holder.owner], [fence, MARKED]);
    assert.equal((await post(opened, "acquire", { name: MARKED })).code, "busy");
    assert.equal((await post(opened, "ls", { held: true })).locks.length, 61);
    assert.equal((await post(opened, "release", { name: MARKED, token })).released, true);
  }
});

test("members that the first release left different can renew and release, and are made alike", { skip }, async (t) => {
  const { cluster, env } = await startOld(t, { args: SHORT_LOG });
  const oldLeader = await cluster.leader();
  const followers = await cluster.followers();
  const { token } = await post(oldLeader, "acquire", { name: MARKED, ttl: "1h" });
  const gone = await post(oldLeader, "acquire", { name: `${MARKED}2`, ttl: "1h" });
  for (let count = 0; count < 60; count++) await post(oldLeader, "acquire", { name: `db/${count}` });
  for (const node of followers) await restartAs(cluster, node, CLEAT);
  assert.equal((await post(followers[0], "renew", { name: MARKED, token })).token, token);
  assert.equal((await post(followers[0], "release", { name: gone.name, token: gone.token })).released, true);

  await restartAs(cluster, oldLeader, CLEAT);
  await Promise.all(cluster.nodes.map((node) => versionIs(node, 2)));
  await eventually(async () => (await cleat(["verify"], { env })).code === 0);
  assert.match(oldLeader.logs(), /state was set aside/);
  for (const node of cluster.nodes) assert.equal((await post(node, "acquire", { name: MARKED })).code, "busy");
  assert.equal((await post(oldLeader, "release", { name: MARKED, token })).released, true);
  assert.equal((await post(oldLeader, "acquire", { name: MARKED })).name, MARKED);
});

test(
  "a state of the first release that is far over the new budget opens whole, in the same heap",
  { skip },
  async (t) => {
    const { cluster, old } = await startOld(t, { nodes: 1, env: { NODE_OPTIONS: "--max-old-space-size=64" } });
    const [node] = cluster.nodes;
    const locks = (await old.load("dist/client/index.js")).connect({
      endpoints: cluster.endpoints,
      owner: "o".repeat(40),
    });
    // A grant of many locks leaves one past, which each lock's record repeats.
    const groups = Array.from({ length: 200 }, (_, group) =>
      Array.from({ length: 64 }, (_, at) => `job/${group}/${at}`),
    );
    for (let round = 0; round < 20; round++) {
      for (let from = 0; from < groups.length; from += 20) {
        const note = `${round}`.padEnd(57, ".");
        await Promise.all(
          groups.slice(from, from + 20).map((names) => locks.withLock(names, { note }, () => undefined)),
        );
      }
    }
    await locks.close();

    await restartAs(cluster, node, CLEAT);
    await versionIs(node, 2);
    await restartAs(cluster, node, CLEAT);
    const { state_bytes, max_state_bytes } = await node.status();
    assert.ok(state_bytes > 3 * max_state_bytes);
    assert.equal((await post(node, "ls", { limit: 1 })).total, 200 * 64);
    for (const name of ["job/0/0", "job/199/63"])
      assert.equal((await post(node, "history", { name })).history.length, 20);
    assert.equal((await post(node, "acquire", { name: "new" })).name, "new");
  },
);

test("a node of the first release that joins a cluster of version 2 never gets a vote", { skip }, async (t) => {
  const { cluster, old, env } = await startOld(t, { nodes: 1 });
  const [node] = cluster.nodes;
  // So much of version 1 that the joiner acknowledges the whole log before it has applied as far as version 2.
  const locks = connect({ endpoints: cluster.endpoints });
  for (let round = 0; round < 20; round++) {
    await Promise.all(Array.from({ length: 500 }, (_, at) => locks.withLock(`db/${at}`, () => undefined)));
  }
  await locks.close();
  await restartAs(cluster, node, CLEAT);
  await versionIs(node, 2);

  const joiner = await cluster.startJoiner();
  assert.equal(joiner.program, old.program);
  await succeed(["member", "add", joiner.id, joiner.peerAddress], { env });
  await joiner.exited();
  assert.equal((await post(node, "acquire", { name: "db" })).name, "db");
  assert.equal((await node.status()).members[1].role, "learner");
  await restartAs(cluster, joiner, CLEAT);
  await eventually(async () => (await node.status()).members[1].role === "follower");
});
