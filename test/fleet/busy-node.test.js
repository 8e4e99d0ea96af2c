// What a node puts first, and what it spares its crowd, while it has more work than a turn holds.
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Newcomers } from "../../dist/overload/newcomers.js";
import { CallerStream } from "../../dist/node/caller-stream.js";
import { systemClock } from "../../dist/runtime/clock.js";
import { startNodes } from "../limits/support/nodes.js";
import { RawStream, secret } from "../limits/support/raw-stream.js";
import { eventually } from "../support/cluster.js";
import { grpcClient } from "../support/grpc.js";
import { manualClock } from "../support/manual-clock.js";

test("newcomers start a few in each turn, in order, and one at a time on a busy node until they are overdue", () => {
  let [due, isBusy, now] = [[], false, 0];
  const newcomers = new Newcomers({ now: () => now, soon: (callback) => due.push(callback) }, () => isBusy, 1000);
  const started = [];
  const turn = () => {
    const earlier = started.length;
    for (const callback of due.splice(0)) callback();
    return started.length - earlier;
  };
  for (let at = 0; at < 20; at++) newcomers.admit(() => started.push(at));
  const counts = [turn()];
  isBusy = true;
  counts.push(turn(), turn());
  isBusy = false;
  while (due.length > 0) counts.push(turn());
  assert.deepEqual(counts, [8, 1, 1, 8, 2]);
  assert.deepEqual(started, [...Array(20).keys()]);

  isBusy = true;
  for (let at = 0; at < 50; at++) newcomers.admit(() => started.push(at));
  assert.deepEqual(
    [0, 999, 1000, 1000].map((time) => ((now = time), turn())),
    [1, 1, 32, 16],
  );
});

test("one connection's many new streams do not keep another's waiting", () => {
  const due = [];
  const newcomers = new Newcomers({ now: () => 0, soon: (callback) => due.push(callback) }, () => false);
  const started = [];
  for (const source of "aaaaaaaaaabbc") newcomers.admit(() => started.push(source), source);
  due.shift()();
  assert.equal(started.join(""), "abcabaaa");
  due.shift()();
  assert.deepEqual([started.length, due.length], [13, 0]);
});

test("a burst of calls on one connection starts a piece at a time, and does not keep another's call waiting", async (t) => {
  const [{ member, endpoint }] = await startNodes(t);
  const [crowded, other] = [grpcClient(endpoint), grpcClient(endpoint)];
  for (const caller of [crowded, other]) t.after(caller.close);
  await Promise.all([crowded.call("Status"), other.call("Status")]);
  const putOff = [];
  t.mock.getter(member.overload.slicer.input, "isFree", () => false);
  t.mock.method(member.overload.slicer.input, "defer", (task) => putOff.push(task));
  const answered = [];
  const calls = Array.from({ length: 400 }, () => crowded.call("Status"));
  calls.forEach((call, at) => call.then(() => answered.push(at)).catch(() => undefined));

  await eventually(() => answered.length === 128);
  await other.call("Status");
  calls[399].cancel();
  assert.equal(answered.length, 128);
  await eventually(() => {
    for (const task of putOff.splice(0)) task();
    return answered.length === 399;
  });
});

test("new streams on a connection that is already there also start one at a time on a busy node", async (t) => {
  const [{ member, endpoint }] = await startNodes(t);
  const caller = grpcClient(endpoint);
  t.after(caller.close);
  await caller.call("Status");
  t.mock.getter(member.overload.slicer, "hasBacklog", () => true);
  // None is to become overdue, however slow the machine is.
  const stoppedAt = systemClock.now();
  const clock = t.mock.method(systemClock, "now", () => stoppedAt);
  const turns = [];
  let turn = 0;
  const count = () => turns.length < 30 && (turn++, setImmediate(count).unref());
  const openStream = member.openStream.bind(member);
  t.mock.method(member, "openStream", (...args) => (turns.push(turn), openStream(...args)));
  count();

  const streams = Array.from({ length: 30 }, () => caller.open("Stream"));
  for (const stream of streams) stream.write({});

  await eventually(() => streams.every(({ messages }) => messages.length === 1));
  clock.mock.restore();
  assert.equal(new Set(turns).size, 30);
  for (const stream of streams) stream.cancel();
});

test("a node that is behind with its work answers a ping at once, but not a run of them", async (t) => {
  const [{ member, endpoint }] = await startNodes(t);
  const caller = grpcClient(endpoint);
  t.after(caller.close);
  const stream = caller.open("Stream");
  await once(stream, "metadata");
  const putOff = [];
  for (const lane of [member.overload.slicer.input, member.overload.slicer.output]) {
    t.mock.getter(lane, "isFree", () => false);
    t.mock.method(lane, "defer", (task) => putOff.push(task));
  }
  const stoppedAt = systemClock.now();
  const clock = t.mock.method(systemClock, "now", () => stoppedAt);

  stream.write({});
  await eventually(() => stream.messages.length === 1);
  assert.equal(putOff.length, 0);
  stream.write({});
  await eventually(() => putOff.length === 1);
  assert.equal(stream.messages.length, 1);
  clock.mock.restore();
  stream.cancel();
});

test("on such a node a lone renewal is taken in at once, and no other small batch is", async (t) => {
  const [{ member, endpoint }] = await startNodes(t);
  const renewal = ["renew_lease", { lease: secret() }];
  const batches = [[renewal], [["acquire", {}]], [renewal, renewal], [renewal, ["acquire", {}]]];
  const streams = await Promise.all(batches.map(() => RawStream.open(t, endpoint)));
  // Only a batch that comes now and then is hurried.
  await sleep(110);
  const isFree = t.mock.getter(member.overload.slicer.input, "isFree", () => false);
  const putOff = t.mock.method(member.overload.slicer.input, "defer", () => undefined);

  for (const [at, stream] of streams.entries()) await stream.write(stream.encode(batches[at]));
  await eventually(() => putOff.mock.callCount() === 3 && streams[0].answers.size === 2);
  assert.deepEqual(
    streams.map(({ answers }) => answers.size - 1),
    [1, 0, 0, 0],
  );
  for (const { mock } of [isFree, putOff]) mock.restore();
});

test("a crowd is told when its node loses or finds a leader, and a few are also told when that changes", async (t) => {
  const [{ member }] = await startNodes(t);
  for (const [count, expected] of [
    [100, ["a", "b", "", "c"]],
    [101, ["a", "", "c"]],
  ]) {
    const told = [];
    const callerStreams = Array.from({ length: count }, () =>
      member.openStream({ send: (batch) => told.push(batch.leader), end() {} }),
    );
    for (const leader of ["a", "b", undefined, "c"]) {
      const getter = t.mock.getter(member.host.consensus, "leader", () => leader);
      const isFree = t.mock.getter(member.overload.slicer.output, "isFree", () => true);
      callerStreams[0].tellOfLeader();
      await Promise.resolve();
      for (const { mock } of [getter, isFree]) mock.restore();
    }
    for (const callerStream of callerStreams) callerStream.close();
    assert.deepEqual(told, expected);
  }
});

test("a follower that is behind with its work waits longer before it forwards a command again", async (t) => {
  const [{ member }] = await startNodes(t);
  function forwardedAt(hasBacklog) {
    const clock = manualClock();
    const times = [];
    const proposer = { submit: () => times.push(clock.now()) };
    const host = {
      ...member.host,
      clock,
      proposer,
      overload: { ...member.overload, slicer: { hasBacklog } },
      consensus: { id: "n2", leader: "n1" },
    };
    const callerStream = new CallerStream(host, { send() {}, end() {} });
    callerStream.receive("client", 0, [{ op: "release", seq: 1, name: "db", token: 1 }]);
    clock.advance(2000);
    callerStream.close();
    return times;
  }
  assert.deepEqual(forwardedAt(false), [0, 500, 1000, 1500]);
  assert.deepEqual(forwardedAt(true), [0, 2000]);
});
