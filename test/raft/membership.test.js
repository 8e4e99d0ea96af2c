import assert from "node:assert/strict";
import { test } from "node:test";
import { Cores } from "./support/cores.js";

const add = (id) => ({ kind: "add", id, address: id });
const remove = (id) => ({ kind: "remove", id });

test("a cluster forms only when every listed member has answered that it is empty", () => {
  const cluster = new Cores(3);
  const [a, , c] = cluster.members;
  c.crash();
  cluster.run(3000);
  assert.equal(a.status.role, "joining");

  c.start();
  cluster.runUntil(() => a.isLeader);

  assert.deepEqual(
    a.core.log.configuration.members.map(({ storeId }) => storeId),
    cluster.members.map(({ saved }) => saved.hardState.storeId),
  );
});

test("members that were given different lists form nothing, and say why", () => {
  const cluster = new Cores(3);
  const [a, b] = cluster.members;
  b.start({ initialCluster: b.options.initialCluster.slice(0, 2) });

  cluster.run(1000);

  assert.deepEqual(cluster.leaders, []);
  assert.match(a.eventsOf("warning")[0].text, /b was started with other members/);
});

for (const [fate, strike] of Object.entries({ crashes: (a) => a.start(), "is wiped": (a) => a.wipe() })) {
  test(`a cluster still forms if the founder ${fate} before its first entry has left it`, () => {
    const cluster = new Cores(3);
    const [a] = cluster.members;
    cluster.passes = ({ message }) => message.type !== "append";
    cluster.runUntil(() => a.isLeader);

    strike(a);
    cluster.heal();
    cluster.run(2000);

    assert.deepEqual(new Set(cluster.members.map(({ status }) => status.leader)), new Set(["a"]));
    assert.equal(new Set(cluster.members.map(({ status }) => status.clusterId)).size, 1);
  });
}

test("a wiped majority forms no second cluster, and elects nobody", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  a.wipe();
  b.wipe();
  c.isFrozen = true;
  cluster.run(2000);
  c.isFrozen = false;
  cluster.run(3000);

  assert.deepEqual(cluster.leaders, []);
  assert.equal(a.status.clusterId, undefined);
});

test("a wiped member does not help a member without the data to win, and returns by way of learner", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  cluster.isolate(c);
  a.propose("only on a and b");
  a.crash();
  b.wipe();
  cluster.heal();
  cluster.run(3000);
  assert.deepEqual(cluster.leaders, []);

  a.start();
  cluster.runUntil(() => b.status.role === "learner");
  assert.deepEqual(a.voters, ["a", "c"]);
  cluster.runUntil(() => b.status.role === "follower");

  assert.deepEqual(b.committed, ["only on a and b"]);
});

test("a member whose log is shorter than it acknowledged returns by way of learner", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  const earlier = b.saved;
  a.propose("x");

  b.saved = earlier;
  b.start();
  cluster.runUntil(() => b.status.role === "learner");
  cluster.runUntil(() => b.status.role === "follower");

  assert.notEqual(b.saved.hardState.storeId, earlier.hardState.storeId);
  assert.deepEqual(b.committed, ["x"]);
});

test("a new member counts for nothing until it has caught up", () => {
  const cluster = Cores.formed(1);
  const [a] = cluster.members;
  a.administer(add("z"));
  a.propose("without z");
  cluster.run(1000);
  assert.deepEqual([a.committed, a.voters], [["without z"], ["a"]]);

  const z = cluster.add("z");
  cluster.runUntil(() => a.voters.includes("z"));

  assert.deepEqual(z.committed, ["without z"]);
});

test("nobody is added to a member whose address cannot be dialled", () => {
  const cluster = Cores.formed(1);
  const [a] = cluster.members;
  a.start({ advertise: "0.0.0.0:7877" });
  cluster.run(300);

  assert.match(a.administer(add("z")), /a is listed at 0.0.0.0:7877/);
});

test("one change waits for the one before it to commit", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  b.isDiskHung = c.isDiskHung = true;

  a.administer(add("y"));
  a.administer(add("z"));

  assert.equal(a.status.members.map(({ id }) => id).join(""), "abcy");
});

test("a new leader changes no member before its term's first commit", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  cluster.passes = ({ message }) => !message.entries?.length;
  a.kill();
  cluster.runUntil(() => b.isLeader);

  b.administer(add("z"));

  assert.equal(b.status.members.length, 3);
});

test("a change that was never committed is undone with its entry", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  cluster.isolate(a);
  a.administer(add("z"));
  assert.equal(a.status.members.length, 4);
  cluster.runUntil(() => b.isLeader);

  cluster.heal();
  cluster.run(300);

  assert.equal(a.status.members.length, 3);
});

test("a request that arrives again takes effect once", () => {
  const [a] = Cores.formed(3).members;
  a.administer(add("z"));
  a.administer(remove("z"));

  assert.equal(a.administer(add("z")), undefined);

  assert.equal(a.status.members.length, 3);
});

test("a removal that would lose the majority is refused, and that of the dead member is not", () => {
  const cluster = Cores.formed(3);
  const [a, , c] = cluster.members;
  c.kill();
  cluster.run(600);

  assert.match(a.administer(remove("b")), /no majority, with c not reachable/);
  assert.equal(a.administer(remove("c")), undefined);
  assert.equal(a.administer(remove("b"), "again"), undefined);
  assert.match(a.administer(remove("a")), /only voter/);
});

test("the last voter with a state is not removed until another has been rebuilt", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  c.core.suspend(c.core.log.commitIndex + 1);
  cluster.run(600);

  assert.equal(a.administer(remove("b")), undefined);
  assert.match(a.administer(remove("a")), /no reachable voter with a state/);
  assert.deepEqual([a.voters, b.status.role], [["a", "c"], "removed"]);

  c.core.snapshotLoaded();
  cluster.run(200);
  assert.equal(a.administer(remove("a"), "again"), undefined);
  assert.deepEqual(cluster.leaders[0].voters, ["c"]);
});

test("a leader without a state does not remove the only member that has one, even if that is down", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  c.kill();
  for (const { core } of [a, b]) core.suspend(core.log.commitIndex + 1);
  cluster.run(600);

  assert.match(a.administer(remove("c")), /no reachable voter with a state/);
  assert.deepEqual(a.voters, ["a", "b", "c"]);
});

test("a member removed while it was down learns so, and disturbs nobody", () => {
  const cluster = Cores.formed(3);
  const [a, , c] = cluster.members;
  const { term } = a;
  c.kill();
  a.administer(remove("c"));

  c.start();
  cluster.runUntil(() => c.status.role === "removed");
  cluster.sent = [];
  c.start();
  cluster.run(3000);

  assert.deepEqual([c.status.role, a.isLeader, a.term], ["removed", true, term]);
  assert.ok(cluster.sent.every(({ from }) => from !== "c"));
});

test("a removed member can be added again on its old store", () => {
  const cluster = Cores.formed(3);
  const [a, , c] = cluster.members;
  a.administer(remove("c"));
  a.propose("meanwhile");

  a.administer(add("c"));
  cluster.runUntil(() => a.voters.includes("c"));

  assert.deepEqual([c.status.role, c.committed], ["follower", ["meanwhile"]]);
});

test("a leader that removes itself hands over once that has committed", () => {
  const cluster = Cores.formed(3);
  const [a] = cluster.members;

  a.administer(remove("a"));

  assert.equal(a.status.role, "removed");
  assert.deepEqual(cluster.leaders[0].voters, ["b", "c"]);
});

test("a leader that crashes while removing itself from a pair still finishes the job", () => {
  const cluster = Cores.formed(2);
  const [a, b] = cluster.members;
  cluster.isolate(a);
  a.administer(remove("a"));

  a.start();
  cluster.heal();
  cluster.runUntil(() => b.isLeader);

  assert.deepEqual([b.voters, a.status.role], [["b"], "removed"]);
});

/** The first leader promotes `d`, the second undoes that on `d` alone and dies. Then only `d` has a log that can win. */
function undoPromotion() {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  const d = cluster.add("d");
  a.administer({ kind: "add", id: "d", address: "d" });
  cluster.runUntil(() => d.status.role === "learner");
  a.propose("kept");
  cluster.isolate(a, d);
  cluster.runUntil(() => d.voters.includes("d"));
  cluster.passes = ({ from, to, message }) => from !== "a" && to !== "a" && !(to === "c" && message.type === "append");
  cluster.runUntil(() => b.isLeader && !d.voters.includes("d"));
  b.crash();
  assert.deepEqual([a.voters.length, c.voters.length, d.voters.length], [4, 3, 3]);
  return cluster;
}

test("a learner whose promotion was undone ends an election that no voter can win, and hands over", () => {
  const cluster = undoPromotion();
  const [a, , c, d] = cluster.members;
  cluster.heal();
  cluster.runUntil(() => [a, c, d].every(({ status }) => ["a", "c"].includes(status.leader)) && d.voters.includes("d"));
  cluster.leaders[0].propose("new");
  cluster.run(200);
  for (const member of [a, c, d]) assert.deepEqual(member.committed, ["kept", "new"]);
  assert.equal(d.status.role, "follower");
});

test("a learner that campaigns does not count its own vote", () => {
  const cluster = undoPromotion();
  const [a, , c, d] = cluster.members;
  c.crash();
  cluster.heal();
  cluster.run(5000);
  assert.ok(cluster.sentOf("preVoteReply", a).some(({ to, message }) => to === "d" && message.granted));
  assert.deepEqual(cluster.sentOf("vote", d), []);
  assert.deepEqual(cluster.leaders, []);
});

test("a learner that nobody takes for a voter never campaigns", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  const d = cluster.add("d");
  a.administer({ kind: "add", id: "d", address: "d" });
  cluster.runUntil(() => d.status.role === "learner");
  a.crash();
  b.crash();
  cluster.run(5000);
  assert.deepEqual(cluster.sentOf("preVote", d), []);
});

test("two of three members can move at once, even if the third has the longest log", () => {
  const cluster = Cores.formed(3);
  const [a, b, c] = cluster.members;
  cluster.isolate(a);
  a.propose("x");
  cluster.heal();
  a.start();

  for (const member of [b, c]) member.start({ advertise: (member.address = `new ${member.id}`) });
  cluster.run(3000);

  for (const { status } of cluster.members) {
    assert.deepEqual(
      status.members.map(({ address }) => address),
      ["a", "new b", "new c"],
    );
  }
});

test("traffic for another member or another cluster is ignored", () => {
  const cluster = Cores.formed(3);
  const [a, b] = cluster.members;
  a.propose("x");
  const append = { ...cluster.sentOf("append").find(({ to }) => to === "b"), term: 99 };

  b.core.receive({ ...append, to: "c" });
  b.core.receive({ ...append, clusterId: "another" });
  b.core.receive({ ...append, toStore: "another" });

  assert.equal(b.term, a.term);
});

test("followers share the leader's view of who is up, and at which version", () => {
  const cluster = Cores.formed(3);
  const [, b, c] = cluster.members;
  c.start({ version: 2 });
  cluster.run(300);
  assert.equal(b.status.members[2].version, 2);
  // It could come back as another release.
  c.kill();
  cluster.run(100);

  assert.deepEqual(
    b.status.members.map(({ role, reachable, version }) => [role, reachable, version]),
    [
      ["leader", true, 1],
      ["follower", true, 1],
      ["follower", false, undefined],
    ],
  );
});

test("a learner that is older than every voter is not promoted, and the leader says why", () => {
  const cluster = new Cores(1);
  const [leader] = cluster.members;
  leader.start({ version: 2 });
  cluster.runUntil(() => leader.isLeader);
  const learner = cluster.add("b");
  leader.administer({ kind: "add", id: "b", address: "b" });
  cluster.run(1000);
  assert.deepEqual([leader.voters, learner.core.log.lastIndex], [["a"], leader.core.log.lastIndex]);
  assert.match(leader.eventsOf("warning").at(-1).text, /b runs an older release/);
  // It stops and starts, and is heard from before it has said which release it is.
  learner.kill();
  learner.start();
  cluster.passes = ({ message }) => message.type !== "accepted";
  cluster.runUntil(() => learner.core.leader);
  learner.core.read(1);
  cluster.run(300);
  assert.deepEqual([leader.status.members[1].reachable, leader.voters], [true, ["a"]]);

  cluster.heal();
  learner.start({ version: 2 });
  cluster.runUntil(() => leader.voters.length === 2);
});
