// Times in these tests are simulated.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Cores } from "./support/cores.js";

test("a member that was cut off comes back without raising the term or deposing the leader", () => {
  const cluster = Cores.formed(3);
  const [a, , c] = cluster.members;
  const { term } = a;
  const before = c.saved.hardState;

  cluster.isolate(c);
  cluster.run(5000);
  assert.equal(c.saved.hardState, before);
  cluster.heal();
  cluster.run(1000);

  assert.deepEqual([a.isLeader, a.term, c.status.leader], [true, term, "a"]);
});

test("a member that cannot hear the leader gets no pre-vote from one that can", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;

  cluster.passes = ({ from, to }) => !(from === "a" && to === "c");
  cluster.run(3000);

  assert.ok(a.isLeader);
  assert.deepEqual([...new Set(cluster.sentOf("preVoteReply", b).map(({ message }) => message.granted))], [false]);
});

test("a granted pre-vote echoes the proposed term and changes nothing", () => {
  const cluster = Cores.formed(3);
  const [a, , c] = cluster.members;
  const before = c.core.hardState;

  cluster.passes = ({ message }) => message.type !== "preVoteReply";
  a.kill();
  cluster.run(1);

  const [{ message }] = cluster.sentOf("preVoteReply", c);
  assert.deepEqual(message, { type: "preVoteReply", proposedTerm: before.term + 1, granted: true });
  assert.equal(c.core.hardState, before);
});

test("a refused pre-vote teaches the longer log the higher term of the shorter", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  cluster.isolate(c);
  a.propose("x");
  a.crash();
  c.saved = { ...c.saved, hardState: { ...c.saved.hardState, term: 9 } };
  c.start();
  cluster.heal();

  cluster.runUntil(() => b.isLeader);

  assert.equal(b.term, 10);
});

test("a leader that can send but not hear steps down, so that the others can elect", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;

  cluster.passes = ({ to }) => to !== "a";
  cluster.runUntil(() => b.isLeader || c.isLeader);

  assert.ok(!a.isLeader);
});

test("when the leader's connections close, the first in rank takes over in one election and no timeout", () => {
  const cluster = Cores.formed(5);
  const [a, b] = cluster.members;
  const { term } = a;

  a.kill();

  assert.equal(
    cluster.runUntil(() => b.isLeader),
    1,
  );
  assert.equal(b.term, term + 1);
});

test("a voter that sees the close late grants the pre-vote that it had refused", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  a.kill([b]);
  cluster.run(2);
  assert.ok(!b.isLeader);

  c.core.disconnected("a");
  cluster.settle();

  assert.ok(b.isLeader);
});

test("if the first in rank has the shorter log, the second takes over a stagger later", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  cluster.isolate(b);
  a.propose("x");
  cluster.heal();

  a.kill();

  assert.equal(
    cluster.runUntil(() => c.isLeader),
    cluster.shared.tuning.staggerMs,
  );
  assert.deepEqual(c.committed, ["x"]);
});

test("two members that campaign at the same moment do not split the vote", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  const { term } = a;
  a.kill();
  cluster.now += 100;

  cluster.run(1);

  assert.deepEqual([b.isLeader, c.status.leader, b.term], [true, "b", term + 1]);
});

test("a frozen leader is replaced after one timeout, and follows when it thaws", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;

  a.isFrozen = true;
  assert.ok(cluster.runUntil(() => b.isLeader) <= cluster.shared.tuning.electionTimeoutMs);
  a.isFrozen = false;
  cluster.run(200);

  assert.equal(a.status.leader, "b");
});

test("a stall of the whole machine causes no election", () => {
  const cluster = Cores.formed(3);

  cluster.now += 5000;
  cluster.run(1000);

  assert.ok(cluster.members[0].isLeader);
  assert.deepEqual(cluster.sentOf("preVote"), []);
});

test("a vote is not sent before it is on disk, and is not given twice after a restart", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  c.isDiskHung = true;
  a.kill();
  cluster.run(5);
  assert.deepEqual(cluster.sentOf("voteReply"), []);
  c.isDiskHung = false;
  cluster.passes = ({ message }) => message.type !== "append";
  cluster.settle();
  assert.ok(b.isLeader);

  c.start();
  const request = cluster.sentOf("vote", b).find(({ to }) => to === "c");
  cluster.deliver({ ...request, from: "a", replyTo: "a", fromStore: a.saved.hardState.storeId });

  assert.equal(cluster.sentOf("voteReply", c).at(-1).message.granted, false);
});

test("a leader whose disk hangs makes way", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;

  a.isDiskHung = true;
  a.propose("x");
  cluster.runUntil(() => b.isLeader || c.isLeader);
  cluster.run(3000);

  assert.equal(cluster.leaders.length, 1);
  assert.deepEqual(cluster.leaders[0].committed, ["x"]);
  assert.ok(!a.isLeader);
});

test("a leader that retires hands over with no time passing, and loses no proposal", () => {
  const cluster = Cores.formed(3);
  const [a] = cluster.members;

  a.core.propose(1, Buffer.from("last words"));
  a.core.retire();
  cluster.settle();

  assert.ok(!a.isLeader);
  assert.deepEqual(cluster.leaders[0].committed, ["last words"]);
});

test("a hand-over to a member that has frozen is given up", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  b.isFrozen = true;

  a.administer({ kind: "transfer", id: "b" });
  assert.ok(a.core.role.isHandingOver);
  cluster.runUntil(() => !a.core.role.isHandingOver);

  assert.match(a.administer({ kind: "transfer", id: "b" }), /b is not reachable/);
});
