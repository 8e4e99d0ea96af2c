import assert from "node:assert/strict";
import { test } from "node:test";
import { Cores, seededRandom } from "./support/cores.js";

test("the leader sends while it writes, but counts its own copy only once that is durable", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  c.crash();

  a.isDiskHung = true;
  a.propose("x");
  assert.equal(b.saved.entries.at(-1).data.toString(), "x");
  assert.deepEqual(a.committed, []);
  a.isDiskHung = false;
  cluster.settle();

  assert.deepEqual(a.committed, ["x"]);
});

test("a follower acknowledges nothing that is not on its disk", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  b.isDiskHung = c.isDiskHung = true;

  a.propose("x");
  cluster.run(300);

  assert.deepEqual(a.committed, []);
});

test("an entry of an earlier term is not committed by counting its copies", () => {
  const cluster = Cores.formed(3, { messageBytes: 1 });
  const [a, b, c] = cluster.members;
  cluster.isolate(a);
  a.propose("old");
  c.crash();
  a.start();
  cluster.passes = ({ message }) => !message.entries?.some(({ kind }) => kind === "noop");

  cluster.runUntil(() => a.isLeader && b.saved.entries.at(-1).kind === "run");
  cluster.run(200);
  assert.deepEqual(a.committed, []);
  cluster.heal();
  cluster.run(200);

  assert.deepEqual(a.committed, ["old"]);
});

test("a late append does not shorten the log", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  a.propose("first");
  const late = cluster.sentOf("append").find(({ to }) => to === "b");
  a.propose("second", 5);

  cluster.deliver(late);

  assert.equal(b.core.log.lastIndex, a.core.log.lastIndex);
});

test("a deposed leader's runs are replaced, though the new ones end elsewhere", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  cluster.isolate(a);
  a.propose("lost", 7);
  a.propose("lost too", 7);
  cluster.runUntil(() => b.isLeader);
  b.propose("kept", 3);

  cluster.heal();
  cluster.run(300);

  assert.deepEqual(a.committed, ["kept"]);
  assert.deepEqual(a.saved.entries, b.saved.entries);
});

test("a write in flight does not vouch for the entries that replace its own", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  const { durableIndex } = a.core.log;
  cluster.isolate(a);
  a.isDiskHung = true;
  a.propose("lost", 7);
  cluster.runUntil(() => b.isLeader);
  b.propose("kept", 3);
  const appends = cluster.sentOf("append", b).filter(({ to }) => to === "a");
  for (const append of appends) cluster.deliver(append);
  assert.equal(a.core.log.lastIndex, b.core.log.lastIndex);

  a.core.finishWrite();

  assert.equal(a.core.log.durableIndex, durableIndex);
});

test("a follower that no commit needs gets fewer appends, and takes over from one that stalls", () => {
  const cluster = Cores.formed(3, { spareEveryMs: 10 });
  const [a, b, c] = cluster.members;
  const appendsTo = ({ id }) =>
    cluster.sentOf("append").filter(({ to, message }) => to === id && message.entries[0]).length;

  for (let number = 0; number < 20; number++) a.propose(`${number}`);
  assert.deepEqual([a.committed.length, appendsTo(b), appendsTo(c)], [20, 20, 1]);
  assert.ok(a.core.nextTickMs <= 10);

  b.isFrozen = true;
  a.propose("late");
  assert.equal(a.committed.length, 20);
  cluster.run(10);
  assert.equal(a.committed.length, 21);
  a.propose("at once again");
  assert.equal(a.committed.length, 22);
});

test("a frozen follower is sent one window at most, and catches up when it thaws", () => {
  const cluster = Cores.formed(3, { inflightMessages: 8 });
  const [a, , c] = cluster.members;
  c.isFrozen = true;

  for (let number = 0; number < 100; number++) a.propose(`${number}`);
  cluster.run(300);
  assert.equal(cluster.sentOf("append").filter(({ to, message }) => to === "c" && message.entries[0]).length, 8);
  c.isFrozen = false;
  cluster.run(300);

  assert.equal(c.committed.length, 100);
});

test("only a follower that waits is told of a commit at once", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  b.waiting = true;

  a.propose("x");
  assert.deepEqual([b.committed, c.committed], [["x"], []]);
  cluster.run(100);

  assert.deepEqual(c.committed, ["x"]);
});

test("compaction keeps a trailing log, and only a follower behind that needs a snapshot", () => {
  const cluster = Cores.formed(5, { trailingEntries: 5 });
  const [a, , , d, e] = cluster.members;
  e.kill();
  for (let number = 0; number < 20; number++) a.propose("early");
  d.kill();
  for (let number = 0; number < 3; number++) a.propose("late");

  a.core.checkpoint(a.core.log.commitIndex);
  d.start();
  e.start();
  cluster.run(300);

  assert.equal(a.saved.entries.length, 5);
  assert.equal(d.committed.length, 23);
  assert.deepEqual(
    a.eventsOf("snapshotNeeded").map(({ peer }) => peer.id),
    ["e"],
  );
});

test("the log that follows a snapshot is kept for its receiver, up to a bound", () => {
  const cluster = Cores.formed(3, { trailingEntries: 0, catchUpBytes: 10_000 });
  const [a, , c] = cluster.members;
  const { log } = a.core;
  const proposeAndCompact = (text) => {
    a.propose(text);
    a.core.checkpoint(log.commitIndex);
  };
  c.kill();
  proposeAndCompact("in the snapshot");
  c.start();
  cluster.runUntil(() => a.eventsOf("snapshotNeeded").length > 0);
  const snapshotIndex = log.checkpoint.index;

  proposeAndCompact("small");
  assert.equal(log.base.index, snapshotIndex);
  proposeAndCompact("large".repeat(2000));
  assert.ok(log.base.index > snapshotIndex);
});

test("a deposed leader confirms no read, even with answers that were delayed from before it", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  a.core.read(1);
  cluster.settle();
  const delayed = cluster.sentOf("accepted");
  cluster.isolate(a);
  cluster.runUntil(() => b.isLeader);
  b.propose("news");

  a.core.read(2);
  cluster.settle();
  for (const answer of delayed) cluster.deliver(answer);

  assert.ok(a.isLeader);
  assert.deepEqual(
    a.eventsOf("readConfirmed").map(({ sequence }) => sequence),
    [1],
  );
});

test("a new leader confirms no read before its term's first commit", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  a.propose("acknowledged");
  const { commitIndex } = a.core.log;
  a.kill();
  cluster.passes = ({ message }) => {
    if (message.type === "append") c.isDiskHung = true;
    return true;
  };
  cluster.runUntil(() => b.isLeader);

  b.core.read(1);
  cluster.run(200);
  assert.deepEqual(b.eventsOf("readConfirmed"), []);
  cluster.heal();
  c.isDiskHung = false;
  cluster.settle();

  assert.ok(b.eventsOf("readConfirmed")[0].index >= commitIndex);
});

test("an answer to a read from before a restart confirms nothing after it", () => {
  const cluster = Cores.formed(3);
  const [, b] = cluster.members;
  b.core.read(1);
  cluster.settle();
  assert.equal(b.events.splice(0).length, 1);

  b.start();
  cluster.deliver(cluster.sentOf("readReply")[0]);

  assert.deepEqual(b.events, []);
});

test("logs agree through lost, repeated and reordered messages, crashes and hung disks", () => {
  for (let seed = 1; seed <= 30; seed++) {
    const random = seededRandom(seed * 7919);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const cluster = Cores.formed(pick([3, 5]));
    let agreed = [];
    const check = () => {
      for (const { committed } of cluster.members) {
        assert.deepEqual(committed.slice(0, agreed.length), agreed.slice(0, committed.length), `seed ${seed}`);
        if (committed.length > agreed.length) agreed = committed;
      }
    };
    cluster.passes = () => random() < 0.7;
    for (let step = 0; step < 150; step++) {
      const member = pick(cluster.members);
      if (member.isLeader) member.propose(`${step}`, pick([1, 2, 9]));
      if (random() < 0.1) member.isDiskHung = !member.isDiskHung && random() < 0.5;
      if (random() < 0.1) {
        member.kill();
        member.start();
      }
      cluster.run(20);
      if (cluster.sent.length > 0) cluster.deliver(pick(cluster.sent.slice(-200)));
      check();
    }

    cluster.heal();
    for (const member of cluster.members) member.isDiskHung = false;
    cluster.run(5000);
    cluster.leaders[0].propose("end");
    cluster.run(200);
    check();
    for (const { committed } of cluster.members) assert.equal(committed.at(-1), "end", `seed ${seed}`);
  }
});

test("an answer that names the middle of a run is ignored", () => {
  const cluster = Cores.formed(3);
  const [leader, follower] = cluster.members;
  cluster.run(200);
  cluster.isolate(leader);
  leader.propose("run", 10);
  const answer = cluster.sentOf("accepted", follower).at(-1);
  const inside = leader.core.log.lastIndex - 5;
  cluster.deliver({ ...answer, message: { ...answer.message, agreedIndex: inside, matchIndex: inside } });
  assert.deepEqual(leader.committed, []);
  cluster.heal();
  cluster.runUntil(() => follower.committed.length === 1);
});
