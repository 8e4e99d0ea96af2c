// Real nodes with a small heap, filled to their budget. Whatever runs must also restart, rejoin and be restored.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { test } from "node:test";
import { openClient } from "../../dist/client/open.js";
import { succeed, wipe } from "../operations/support/commands.js";
import { eventually, startCluster } from "../support/cluster.js";
import { secret } from "./support/raw-stream.js";

const MiB = 1 << 20;
const heapOf = (mebibytes) => ({ NODE_OPTIONS: `--max-old-space-size=${mebibytes}` });
const env = heapOf(64);
const BUDGET = 16 * MiB;
const HOUR = 3_600_000;
const LEASE = secret();

const text = (length) => randomUUID().padEnd(length, ".");
const take = (call, name, keys) => call("acquire", { name, token: secret(), lease: LEASE, owner: text(40), ...keys });
const namesUnder = (prefix) => Array.from({ length: 63 }, (_, at) => `${prefix}/${at}`);

/** Each adds a little more of one kind of state. */
const KINDS = {
  "plain grants": (call, n) => take(call, `plain/${n}`, { owner: "same", lease: undefined, ttl: HOUR }),
  "grants with long text": (call, n) =>
    take(call, `${n}`.padEnd(340, "三"), { note: text(1024), claim: { scope: text(1024), holder: text(1024) } }),
  readers: (call) => take(call, "read", { mode: "shared" }),
  waiters: (call, n) => take(call, `queue/${n % 100}`, { wait: HOUR }),
  "grants and waiters of 64 names": (call, n) =>
    take(call, `many/${n >> 1}`, { names: namesUnder(`many/${n >> 1}`), wait: HOUR }),
  "slots of semaphores": async (call, n) => {
    await call("create", { name: `pool/${n}`, resources: 65_536, acquired: false });
    await take(call, `pool/${n}`, { resources: 16_384 });
  },
  "large contexts": (call, n) =>
    call("create", { name: `large/${n}`, acquired: false, context: [["v", JSON.stringify(text(65_000))]] }),
  "contexts of many variables": (call, n) => {
    const context = Array.from({ length: 1000 }, (_, at) => [`v${n}.${at}`, `${n + at}`]);
    return call("create", { name: `variables/${n}`, acquired: false, context });
  },
  "created locks with history": async (call, n) => {
    const name = `made/${n}`;
    await call("create", { name, acquired: false });
    for (let count = 0; count < 3; count++) {
      await call("release", { name, token: (await take(call, name, { note: text(1000) })).token });
    }
  },
  leases: (call) => call("open_lease", { lease: secret(), ttl: HOUR }),
  clients: async (call, n) => {
    await call("open_client", { secret: secret() });
    // Clients are let in beyond the budget, so something else has to find it.
    if (n % 20 === 0) await call("open_lease", { lease: secret(), ttl: HOUR });
  },
  "idempotency keys": async (_call, _n, node) => {
    const options = { body: { name: "refuses" }, headers: { "idempotency-key": randomUUID() } };
    const { body } = await node.request("/v1/commands/acquire", options);
    if (body.code !== "busy") throw Object.assign(new Error(body.detail), body);
  },
};

/** Adds state of these kinds in turn until each has been refused. Gives the token of a grant from before. */
async function fill(cluster, kinds) {
  const node = await cluster.leader();
  const client = openClient({ endpoints: cluster.endpoints });
  const call = client.session.call.bind(client.session);
  await call("open_lease", { lease: LEASE, ttl: HOUR });
  const { token } = await take(call, "refuses", { owner: text(1024), note: text(1024) });
  let next = 0;
  const work = async (add) => {
    for (;;) {
      const error = await add(call, next++, node).then(
        () => undefined,
        (cause) => cause,
      );
      if (error?.reason === "state_full") return assert.equal(error.code, "limit");
      if (error && error.reason !== "overloaded") throw error;
    }
  };
  const isLarge = (kind) => /64 names|slots|contexts|keys/.test(kind);
  const workers = (kind) => Array(Math.ceil((isLarge(kind) ? 8 : 200) / kinds.length)).fill(KINDS[kind]);
  await Promise.all(kinds.flatMap(workers).map(work)).finally(() => client.close());
  return token;
}

async function assertFull(node) {
  const { state_bytes, max_state_bytes } = await node.status();
  assert.equal(max_state_bytes, BUDGET);
  assert.ok(state_bytes > 0.9 * BUDGET && state_bytes < 1.1 * BUDGET, `${state_bytes} bytes`);
}

const post = (node, command, body) => node.request(`/v1/commands/${command}`, { body });
const countsOf = async (node) => (await node.request("/metrics")).text.match(/^cleat_(locks|holders|waiters) .*/gm);

for (const kind of Object.keys(KINDS)) {
  test(`a small heap that is full of ${kind} gets limit, and restarts`, async (t) => {
    const cluster = await startCluster({ nodes: 1, env });
    t.after(() => cluster.close());
    const [node] = cluster.nodes;
    const token = await fill(cluster, [kind]);
    await assertFull(node);
    const counts = await countsOf(node);
    await node.kill();
    await node.start();
    await cluster.ready();
    await assertFull(node);
    assert.deepEqual(await countsOf(node), counts);
    await succeed(["release", "refuses", token], { env: cluster.env });
  });
}

test("a cluster that is full of all kinds restarts, sends a snapshot, and is backed up and restored", async (t) => {
  const cluster = await startCluster({ env, args: ["--trailing-entries", "10"] });
  t.after(() => cluster.close());
  const token = await fill(cluster, Object.keys(KINDS));
  const [first, second] = cluster.nodes;
  await cluster.ready();
  const counts = await countsOf(first);
  assert.equal((await post(first, "create", { name: "more", v: "x".repeat(60_000) })).status, 429);
  assert.match(await succeed(["status"], { env: cluster.env }), /The state takes [\d.]+ MiB of 16 MiB \((9|10)\d%\)/);

  await Promise.all(cluster.nodes.map((node) => node.kill()));
  wipe(second);
  await Promise.all(cluster.nodes.map((node) => node.start()));
  await cluster.ready();
  assert.match(second.logs(), /Installed a snapshot/);
  await succeed(["verify"], { env: cluster.env });
  for (const node of cluster.nodes) {
    await assertFull(node);
    assert.deepEqual(await countsOf(node), counts);
  }

  const [online, offline] = ["online", "offline"].map((name) => join(cluster.directory, name));
  await succeed(["backup", online], { env: { ...cluster.env, ...env } });
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  await succeed(["backup", offline, "--data", first.dataDirectory], { env });
  for (const file of [online, offline]) {
    const restored = await cluster.planNode();
    await succeed(["restore", file, "--data", restored.dataDirectory], { env });
    await restored.start();
    assert.equal(
      await eventually(async () => (await post(restored, "check", { name: "refuses", token })).body.live),
      true,
    );
    assert.equal((await countsOf(restored))[1], counts[1]);
    await restored.kill();
  }
});

test("the budget is the smallest voter's, and max_state_bytes takes the place of a node's own", async (t) => {
  const cluster = await startCluster({ env: heapOf(160) });
  t.after(() => cluster.close());
  const [first, , last] = cluster.nodes;
  const budgetIs = (bytes) => eventually(async () => (await first.status()).max_state_bytes === bytes);
  const restartWith = async (variables) => {
    await last.kill("SIGTERM");
    last.env = variables;
    await last.start();
  };
  await budgetIs(64 * MiB);
  await restartWith(heapOf(96));
  await budgetIs(32 * MiB);
  await restartWith({ ...heapOf(96), CLEAT_MAX_STATE_BYTES: "40MiB" });
  await budgetIs(40 * MiB);
  assert.match(last.logs(), /max_state_bytes is over the 32 MiB/);
  await restartWith(heapOf(512));
  await budgetIs(64 * MiB);
});
