import assert from "node:assert/strict";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { allRecords } from "../../dist/statemachine/saving.js";
import { eventually } from "../support/cluster.js";
import { followEvents } from "../support/events.js";
import { codeOf, grpcClient } from "../support/grpc.js";
import { assertOk, assertRefused, startNodes } from "./support/nodes.js";
import { RawStream, secret } from "./support/raw-stream.js";

const KiB = 1024;
const startNode = async (t, nodeLimits, flags) => (await startNodes(t, { nodeLimits, flags }))[0];
const acquires = (count, keys) =>
  Array.from({ length: count }, () => ["acquire", { name: secret(), token: secret(), ...keys }]);
const outcomes = (answers) => answers.map(({ error }) => (error ? `${error.code} ${error.reason}` : "ok"));
const times = (count, item) => Array(count).fill(item);

function grpcFor(t, node) {
  const grpc = grpcClient(node.endpoint);
  t.after(() => grpc.close());
  return grpc;
}

test("connections", async (t) => {
  const node = await startNode(t, {}, { max_connections: "1" });
  const feed = await followEvents(`http://${node.endpoint}/v1/events`);
  await assertRefused(node, () => node.post("db", "acquire"), 429, /1 connections/);
  assert.equal(await codeOf(grpcFor(t, node).call("Acquire", { name: "db" })), "limit");
  feed.close();
  await eventually(async () => assertOk(await node.post("db", "acquire")));
});

test("streams, of which one connection can carry many", async (t) => {
  const node = await startNode(t, { watchers: 1 }, { max_connections: "2" });
  const grpc = grpcFor(t, node);
  async function ping() {
    const stream = grpc.open("Stream");
    stream.write({});
    await eventually(() => stream.failure ?? stream.messages[0]);
    return stream;
  }
  const open = [await ping(), await ping(), await ping()];
  assert.ok(open.every((stream) => !stream.failure));
  assert.match((await ping()).failure.details, /3 streams/);
  open[0].end();
  await eventually(async () => !(await ping()).failure);
});

test("watchers", async (t) => {
  const node = await startNode(t, { watchers: 1 });
  const feed = await followEvents(`http://${node.endpoint}/v1/events`);
  await assertRefused(node, () => node.request("/v1/events"), 429, /1 watchers/);
  feed.close();
  await eventually(() => node.member.stats().watchers === 0);
});

test("commands in flight: acquires past the bound are refused, and releases and renewals behind them pass", async (t) => {
  const node = await startNode(t, { commandsInFlight: 4 });
  const stream = await RawStream.open(t, node.endpoint);
  const held = { name: "db", token: secret() };
  await stream.ask("acquire", { ...held, ttl: "1h" });

  const answers = await stream.askAll([...acquires(6), ["renew", held], ["release", held]]);
  assert.deepEqual(outcomes(answers), [...times(4, "ok"), ...times(2, "limit overloaded"), "ok", "ok"]);
  assert.equal(node.member.stats().holders, 4);
  assert.equal(node.member.stats().commandsInFlight, 0);
});

test("bytes in flight", async (t) => {
  const node = await startNode(t, { bytesInFlight: 8 * KiB });
  const stream = await RawStream.open(t, node.endpoint);
  const answers = await stream.askAll(acquires(4, { owner: "o".repeat(KiB), note: "n".repeat(KiB) }));
  assert.deepEqual(outcomes(answers), ["ok", "ok", "limit overloaded", "limit overloaded"]);
});

test("a large batch is taken in over several turns of the event loop, in order, even if all of it is refused", async (t) => {
  const node = await startNode(t, {});
  const stream = await RawStream.open(t, node.endpoint);
  // To the slicer, each look at the time finds the slice used up.
  let now = 0;
  node.member.overload.slicer.clock = { now: () => (now += 1000), soon: setImmediate };
  // Replies leave at once, and so show what each turn took in.
  node.member.overload.slicer.output = { isFree: true };
  const replies = [];
  stream.call.on("data", ({ answers }) => replies.push(answers.map(({ seq }) => seq)));
  const first = stream.nextSeq;

  await stream.write(stream.encode(times(4000, ["acquire", {}])));
  await stream.askAll([["acquire", {}]]);

  assert.equal(Math.max(...replies.map((seqs) => seqs.length)), 256);
  assert.deepEqual(
    replies.flat(),
    Array.from({ length: 4001 }, (_, at) => first + at),
  );
});

test("batches that wait their turn are taken in whole before a half-close ends the stream", async (t) => {
  const node = await startNode(t, {});
  const stream = await RawStream.open(t, node.endpoint);
  let now = 0;
  node.member.overload.slicer.clock = { now: () => (now += 1000), soon: (step) => setTimeout(step, 20) };
  const creates = () => Array.from({ length: 1000 }, () => ["create", { name: secret(), acquired: false }]);

  stream.call.write(stream.encode(creates()));
  stream.call.end(stream.encode(creates()));
  const [{ code }] = await once(stream.call, "status");

  assert.equal(code, 0);
  await eventually(() => node.member.state.locks.size === 2000);
});

test("copies of a command that is in flight do not reach the log", async (t) => {
  const node = await startNode(t, {});
  const stream = await RawStream.open(t, node.endpoint);
  const before = node.member.state.index;
  await stream.askAll(times(250, ["create", { name: "db" }, 7]));
  await node.ready();
  assert.equal(node.member.state.index - before, 2, "one stamp and one command");
});

test("without a majority, REST is refused past the bound rather than queued, but a release is taken", async (t) => {
  const nodes = await startNodes(t, { count: 3, nodeLimits: { commandsInFlight: 2 } });
  const [node] = nodes;
  const { token } = assertOk(await node.post("db", "acquire"));
  await Promise.all(nodes.slice(1).map((other) => other.stop()));

  const hangUp = new AbortController();
  t.after(() => hangUp.abort());
  const leave = (...request) => node.post(...request, { signal: hangUp.signal }).catch(() => undefined);
  for (const name of ["a", "b"]) leave(name, "create", { acquired: false });
  await eventually(() => node.member.stats().commandsInFlight === 2);
  await assertRefused(node, () => node.post("c", "acquire"), 429, /commands in flight/);
  assert.equal(await codeOf(grpcFor(t, node).call("Acquire", { name: "c" })), "limit");
  leave("db", "release", { token });
  await eventually(() => node.member.stats().commandsInFlight === 3);
});

test("a leader's backlog: callers that hang up cannot pile up proposals", async (t) => {
  const node = await startNode(t, { backlogCommands: 10 });
  const { client } = await RawStream.open(t, node.endpoint);
  const answers = [];
  // Below the network, so that the disk gets no turn in between.
  for (let seq = 10; seq < 110; seq += 5) {
    const callerStream = node.member.openStream({ send: (batch) => answers.push(...batch.answers), end() {} });
    const calls = [0, 1, 2, 3, 4].map((step) => ({ op: "create", seq: seq + step, name: secret() }));
    callerStream.receive(client, 0, calls);
    await Promise.resolve();
    callerStream.close();
  }
  await eventually(() => node.member.stats().locks === 10);
  assert.deepEqual(outcomes(answers), times(90, "limit overloaded"));
  await eventually(async () => assertOk(await node.post("db", "acquire")));
});

test("requests that wait at one node", async (t) => {
  const node = await startNode(t, { waitingRequests: 2 });
  const { token } = assertOk(await node.post("db", "acquire"));
  const wait = () => node.post("db", "acquire", { wait: "1h", mode: "shared" });
  const waiters = [wait(), wait()];
  await eventually(() => node.member.stats().waiters === 2);
  await assertRefused(node, wait, 429, /waiting requests/);
  assertOk(await node.post("other", "acquire"));
  assertOk(await node.post("db", "release", { token }));
  (await Promise.all(waiters)).forEach(assertOk);
  assertOk(await wait());
});

test("bodies that are still arriving", async (t) => {
  const node = await startNode(t, { arrivingBytes: 100 * KiB });
  const url = `http://${node.endpoint}/v1/locks/slow/acquire`;
  const options = { body: "{}".padEnd(60 * KiB), headers: { connection: "keep-alive" } };
  const large = () => node.request("/v1/locks/db/exists", options);
  const slow = httpRequest(url, { method: "POST", agent: false }).on("error", () => undefined);
  await new Promise((resolve) => slow.write(" ".repeat(100 * KiB), resolve));
  assertOk(await node.post("db", "acquire"));
  await assertRefused(node, large, 429, /still arriving/);
  slow.destroy();
  await eventually(async () => assertOk(await large()));
});

async function nodeWithLargeContext(t, nodeLimits) {
  const node = await startNode(t, nodeLimits);
  const { token } = assertOk(await node.post("db", "create", { context: { v: "x".repeat(30 * KiB) } }));
  return { node, token };
}

/** Asks for 120 MB of replies and reads none until the node has let go of the questions. */
async function askWithoutReading(t, node) {
  const stream = await RawStream.open(t, node.endpoint);
  stream.call.pause();
  const marker = secret();
  await stream.write(stream.encode([["create", { name: marker }], ...times(4000, ["context", { name: "db" }])]));
  const { state } = node.member;
  const { slicer } = node.member.overload;
  await eventually(() => state.locks.has(marker) && slicer.input.isFree && node.member.stats().commandsInFlight === 0);
  return stream;
}

async function assertCutOff(stream) {
  stream.call.resume();
  assert.match((await eventually(() => stream.failure)).message, /unread/);
  assert.equal(stream.failure.code, "limit");
  assert.ok(stream.answers.size < 1000, `${stream.answers.size} of 4000 replies were kept`);
}

test("a client that never reads is cut off", async (t) => {
  const { node } = await nodeWithLargeContext(t, { unreadBytes: 256 * KiB });
  await assertCutOff(await askWithoutReading(t, node));
});

test("streams that never read share one bound, and do not stop one that reads", async (t) => {
  const { node } = await nodeWithLargeContext(t, { unreadBytes: 1024 * KiB, unreadBytesInAll: 64 * KiB });
  const first = await askWithoutReading(t, node);
  const second = await askWithoutReading(t, node);
  const reader = await RawStream.open(t, node.endpoint);
  assert.ok((await reader.ask("context", { name: "db" })).reply);

  await assertCutOff(second);
  assert.ok(second.answers.size <= 2, "it was kept no large reply");
  await assertCutOff(first);
  await eventually(async () => (await RawStream.open(t, node.endpoint)).askAll(times(5, ["context", { name: "db" }])));
});

test("small writes with large replies are answered a few at a time, and each takes effect once", async (t) => {
  const { node, token } = await nodeWithLargeContext(t, { unreadBytes: 1024 * KiB });
  const stream = await RawStream.open(t, node.endpoint);
  const answers = await stream.askAll(times(250, ["context", { name: "db", token, true_value: 1 }]));
  assert.ok(answers.filter(({ reply }) => reply).length < 20);
  assert.deepEqual(new Set(outcomes(answers)), new Set(["ok", "unavailable outcome_unknown"]));

  const locks = connect({ endpoints: node.endpoint });
  const before = node.member.state.eventSeq;
  const writes = Array.from({ length: 40 }, () => locks.context("db", { token, trueValue: 2 }));
  await Promise.all(writes).finally(() => locks.close());
  assert.equal(node.member.state.eventSeq - before, 40);
});

test("a watcher that never reads is kept no events, and is told of the gap", async (t) => {
  const node = await startNode(t, { retainedEvents: 100 });
  const watch = grpcFor(t, node).open("Watch", {});
  await once(watch, "data");
  watch.pause();
  const stream = await RawStream.open(t, node.endpoint);
  const owner = "o".repeat(KiB);
  for (let round = 0; round < 100; round++) await stream.askAll(acquires(50, { owner }), stream.nextSeq);

  watch.resume();
  const events = () => watch.messages.flatMap((batch) => batch.events);
  await eventually(() => events().at(-1).seq === 5000);
  assert.ok(events().some(({ type }) => type === "gap"));
  assert.ok(events().length < 2500, `${events().length} of 5000 events were kept`);
});

test("a REST request waits for a node that is loading a snapshot, without keeping it busy", async (t) => {
  const node = await startNode(t, {});
  const { member } = node;
  assertOk(await node.post("first", "acquire"));
  const records = [...allRecords(member.state)].sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  const loader = member.beginLoad();
  const openStream = t.mock.method(member, "openStream");
  const began = performance.now();
  const waiting = node.post("second", "acquire");
  await eventually(() => openStream.mock.callCount() >= 20);
  assert.ok(openStream.mock.callCount() <= 2 + (performance.now() - began) / 5, "it asks every 10 ms at most");
  loader.add(records);
  loader.finish();
  assertOk(await waiting);
});
