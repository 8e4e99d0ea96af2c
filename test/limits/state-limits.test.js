import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { test } from "node:test";
import { eventually } from "../support/cluster.js";
import { assertOk, assertRefused, startNodes } from "./support/nodes.js";
import { RawStream, secret } from "./support/raw-stream.js";

const startNode = async (t, stateLimits) => (await startNodes(t, { stateLimits }))[0];
const keyed = () => ({ headers: { "idempotency-key": randomUUID() } });
const namesAt = async (node) => assertOk(await node.request("/v1/locks")).locks.map(({ name }) => name);

async function takeAndRelease(node, name) {
  const { token } = assertOk(await node.post(name, "acquire"));
  assertOk(await node.post(name, "release", { token }));
}

async function streamWithLease(t, node) {
  const stream = await RawStream.open(t, node.endpoint);
  const lease = secret();
  await stream.ask("open_lease", { lease, ttl: "1h" });
  const acquire = (name, keys) => stream.ask("acquire", { name, lease, token: secret(), wait: "1h", ...keys });
  return { stream, lease, acquire };
}

test("locks: new ones are refused alike on every node, and a free one makes room", async (t) => {
  const nodes = await startNodes(t, { count: 3, stateLimits: { locks: 2 } });
  const { token } = assertOk(await nodes[0].post("a", "acquire"));
  assertOk(await nodes[0].post("b", "create"));
  for (const node of nodes) {
    await node.ready();
    await assertRefused(node, () => node.post("c", "acquire"), 429, /2 locks/);
    await assertRefused(node, () => node.post("c", "create"), 429, /2 locks/);
  }
  assertOk(await nodes[1].post("a", "release", { token }));
  await assertRefused(nodes[1], () => nodes[1].post("a", "acquire", { names: ["c"] }), 429, /2 locks/);
  assertOk(await nodes[1].post("c", "acquire"));
  assert.deepEqual(await namesAt(nodes[2]), ["b", "c"]);
});

test("grants and waiters", async (t) => {
  const node = await startNode(t, { tickets: 2 });
  const share = () => node.post("db", "acquire", { mode: "shared" });
  const { token } = assertOk(await share());
  assertOk(await share());
  await assertRefused(node, share, 429, /2 grants and waiters/);
  await assertRefused(node, () => node.post("db", "acquire", { wait: "1h" }), 429, /2 grants and waiters/);
  await assertRefused(node, () => node.post("new", "create"), 429, /2 grants and waiters/);
  assertOk(await node.post("db", "release", { token }));
  assertOk(await share());
});

test("waiters on one lock", async (t) => {
  const node = await startNode(t, { waitersPerLock: 2 });
  const { acquire } = await streamWithLease(t, node);
  for (const name of ["db", "db", "db", "other", "other"]) assert.ok((await acquire(name)).reply);
  await assertRefused(node, () => node.post("db", "acquire", { wait: "1h" }), 429, /2 waiters/);
  await assertRefused(node, () => node.post("other", "acquire", { names: ["db"], wait: "1h" }), 429, /2 waiters/);
});

test("leases: the open ones can still be renewed", async (t) => {
  const node = await startNode(t, { leases: 1 });
  const { stream, lease, acquire } = await streamWithLease(t, node);
  await acquire("db");
  assert.equal((await stream.ask("open_lease", { lease: secret(), ttl: "1h" })).error.code, "limit");
  await assertRefused(node, () => node.post("db", "acquire", { wait: "1h" }), 429, /1 leases/);
  assert.deepEqual((await stream.ask("renew_lease", { lease })).reply, {});
});

test("a lock's context, over several requests", async (t) => {
  const node = await startNode(t, {});
  const half = "x".repeat(33 * 1024);
  const { token } = assertOk(await node.post("db", "create", { context: { a: half } }));
  await assertRefused(node, () => node.post("db", "context", { token, context: { b: half } }), 413, /65536 bytes/);
  assertOk(await node.post("db", "context", { token, context: { a: null, b: half } }));
});

test("clients: a new one is refused, and no live one is evicted", async (t) => {
  const node = await startNode(t, { clients: 1 });
  const stream = await RawStream.open(t, node.endpoint);
  const open = () => stream.ask("open_client", { secret: secret() });
  const { error } = await open();
  assert.deepEqual([error.code, error.message], ["limit", "The limit of 1 clients has been reached."]);
  assert.ok((await stream.ask("create", { name: "mine" })).reply.created);
  await stream.ask("close_client", {});
  assert.ok((await open()).reply.client);
});

test("a node whose clients have filled the table still takes a release over REST", async (t) => {
  const node = await startNode(t, { clients: 1 });
  const stream = await RawStream.open(t, node.endpoint);
  const token = secret();
  await stream.ask("acquire", { name: "db", token, ttl: "1h" });
  assertOk(await node.post("db", "renew", { token }));
  assertOk(await node.post("db", "release", { token }));
});

test("replies that one client has not acknowledged", async (t) => {
  const node = await startNode(t, { repliesPerClient: 4 });
  const stream = await RawStream.open(t, node.endpoint);
  const create = (name, seq, floor) => stream.askAll([["create", { name }, seq]], floor);
  assert.ok((await create("a", 5, 2))[0].reply);
  assert.match((await create("b", 6, 2))[0].error.message, /4 unacknowledged replies/);
  assert.deepEqual(await namesAt(node), ["a"]);
  assert.ok((await create("b", 6, 3))[0].reply);
});

test("replies over all clients", async (t) => {
  const node = await startNode(t, { replies: 2 });
  const stream = await RawStream.open(t, node.endpoint);
  await stream.askAll(["a", "b"].map((name) => ["create", { name }]));
  const open = () => stream.ask("open_client", { secret: secret() });
  assert.match((await open()).error.message, /2 remembered replies/);
  await stream.ask("create", { name: "c" }, stream.nextSeq);
  assert.ok((await open()).reply.client);
});

test("idempotency keys: releases and renewals still pass, and old keys make room", async (t) => {
  const node = await startNode(t, { idempotencyKeys: 1 });
  const { token } = assertOk(await node.post("db", "acquire", { ttl: "1h" }, keyed()));
  await assertRefused(node, () => node.post("other", "acquire", {}, keyed()), 429, /1 idempotency keys/);
  assertOk(await node.post("db", "renew", { token }, keyed()));
  assertOk(await node.post("db", "release", { token }, keyed()));

  const forgetful = await startNode(t, { idempotencyKeys: 1, replyRetentionMs: 50 });
  assertOk(await forgetful.post("db", "acquire", {}, keyed()));
  await eventually(async () => assertOk(await forgetful.post("other", "acquire", {}, keyed())));
});

test("what is only remembered gives way, oldest first", async (t) => {
  const node = await startNode(t, { rememberedLocks: 2, deletionMarks: 1, historyPerLock: 2 });
  for (const name of ["a", "b", "c", "c", "c"]) await takeAndRelease(node, name);
  assert.deepEqual(await namesAt(node), ["b", "c"]);
  assert.equal(assertOk(await node.post("c", "history")).history.length, 2);

  for (const name of ["b", "c"]) assertOk(await node.post(name, "delete", { force: true }));
  assertOk(await node.post("b", "acquire"));
  assert.equal((await node.post("c", "acquire")).body.code, "deleted");
});

test("a free lock is forgotten in time", async (t) => {
  const node = await startNode(t, { rememberedLockMs: 50 });
  await takeAndRelease(node, "db");
  // Forgetting waits for any entry.
  await eventually(async () => (await node.post("kept", "create")) && String(await namesAt(node)) === "kept");
});

test("more expiries than one entry may apply all happen", async (t) => {
  const node = await startNode(t, { sweepSteps: 3 });
  const stream = await RawStream.open(t, node.endpoint);
  const acquire = () => ["acquire", { name: "db", mode: "shared", ttl: "50ms", token: secret() }];
  assert.ok((await stream.askAll(Array.from({ length: 40 }, acquire))).every(({ reply }) => reply.grant));
  await eventually(() => node.member.stats().holders === 0);
});

test("a deadlock search that runs out of steps lets the acquire queue", async (t) => {
  async function closeRing(stateLimits) {
    const { acquire } = await streamWithLease(t, await startNode(t, stateLimits));
    const names = ["a", "b", "c", "d", "e", "f"];
    const tokens = [];
    for (const name of names) tokens.push((await acquire(name)).reply.token);
    let answer;
    for (const [index, token] of tokens.entries()) answer = await acquire(names.at(index - 1), { holding: [token] });
    return answer;
  }
  assert.equal((await closeRing({})).error.code, "deadlock");
  assert.ok((await closeRing({ deadlockSteps: 2 })).reply.queued);
});
