import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { systemClock } from "../../dist/runtime/clock.js";
import { restoreStore } from "../../dist/raft/index.js";
import { startMemoryReplica } from "../../dist/raft/memory-replica.js";
import { freeAddress, planCluster, rows, startCluster, until } from "./support/replicas.js";
import { Table } from "./support/table.js";

const SHORT_LOG = { tuning: { checkpointEntries: 50, trailingEntries: 10 } };

for (const size of [1, 3, 5]) {
  test(`a cluster of ${size} takes writes and reads on every member, and keeps them through a restart`, async (t) => {
    const { nodes } = await startCluster(t, size, SHORT_LOG);
    await nodes[0].set(rows(100));
    for (const node of nodes) await node.set([[node.id, "was here"]]);
    await nodes[0].set([["key7", null]]);
    for (const node of nodes) assert.equal(await node.get("key7"), undefined);

    for (const node of nodes) await node.stop();
    await Promise.all(nodes.map((node) => node.start()));

    for (const node of nodes) {
      assert.equal(await node.get(`n${size}`), "was here");
      assert.equal(node.table.rows.size, 99 + size);
    }
  });
}

test("a restarted member has its checkpoint without a leader", async (t) => {
  const { nodes } = await startCluster(t, 3, SHORT_LOG);
  await nodes[1].set(rows(100));
  await nodes[1].set([["later", "write"]]);
  for (const node of nodes) await node.stop();

  await nodes[1].start();

  assert.equal(nodes[1].table.rows.get("key99"), "value");
  assert.equal(nodes[1].replica.leader, undefined);
});

test("a leader that stops has handed over by the time it is gone", async (t) => {
  const cluster = await startCluster(t, 3);
  const leader = await cluster.leader();
  const { replica } = leader;

  await leader.stop();

  assert.ok(![undefined, leader.id].includes(replica.status().leader));
  await (await cluster.leader()).set([["after", "hand-over"]]);
});

test("a member that was down through a compaction catches up by a snapshot of many chunks", async (t) => {
  const cluster = await startCluster(t, 3, SHORT_LOG);
  const behind = await cluster.follower();
  await behind.set(rows(100, "old", "doomed"));
  await behind.stop();
  const leader = await cluster.leader();
  await until(() => leader.status.members.some(({ reachable }) => !reachable));
  await leader.set(rows(100, null, "doomed"));
  await leader.set(rows(10_000, "x".repeat(100)));
  await leader.set([["empty", ""]]);

  await behind.start();
  await behind.get("");
  assert.equal(behind.table.loads, 2);
  assert.deepEqual(behind.table.rows, leader.table.rows);

  await behind.stop();
  await behind.start();
  await behind.get("");
  assert.equal(behind.table.loads, 1);
  assert.deepEqual(behind.table.rows, leader.table.rows);
});

test("members are added, promoted, given the lead and removed, through any member", async (t) => {
  const cluster = await startCluster(t, 3, SHORT_LOG);
  const follower = await cluster.follower();
  await follower.set(rows(200));
  const joiner = await (await cluster.planJoiner("n4")).start();
  assert.equal(joiner.status.role, "joining");

  await follower.replica.addMember("n4", joiner.options.listen);
  await assert.rejects(follower.replica.addMember("n4", "127.0.0.1:1"), { kind: "refused", message: /already/ });
  await until(() => joiner.status.role === "follower");
  assert.equal(await joiner.get("key199"), "value");

  await follower.replica.transferLeadership("n4");
  assert.equal(await cluster.leader(), joiner);

  await follower.replica.removeMember("n4");
  await until(() => joiner.status.role === "removed");
  const leaving = await cluster.follower();
  await leaving.replica.removeMember(leaving.id);
  assert.equal(leaving.status.role, "removed");

  const leader = await cluster.leader();
  await leader.set([["still", "working"]]);
  assert.equal(leader.status.members.length, 2);
  await assert.rejects(leader.replica.removeMember("n9"), { kind: "refused", message: /n9 is not a member/ });
  await assert.rejects(leader.replica.addMember("n9", "nowhere"), { kind: "refused", message: /host:port/ });
});

test("the founder, wiped and started with its old flags, rejoins the same cluster", async (t) => {
  const { nodes } = await startCluster(t, 3);
  await nodes[0].set([["before", "the wipe"]]);
  const { clusterId } = nodes[0].status;

  await nodes[0].wipe();
  await nodes[0].start();

  assert.equal(await nodes[0].get("before"), "the wipe");
  await until(() => nodes[0].status.role === "follower");
  assert.equal(nodes[0].status.clusterId, clusterId);
});

test("a member restarted on another address gets the configuration updated", async (t) => {
  const cluster = await startCluster(t, 3);
  const mover = await cluster.follower();
  const address = await freeAddress();

  await mover.stop();
  await mover.start({ listen: address, advertise: address });

  for (const node of cluster.nodes) await until(() => node.status.members.some((each) => each.address === address));
  await mover.set([["from", "elsewhere"]]);
});

test("an export restores as a new cluster, under any id, at higher indexes, and can grow", async (t) => {
  const old = await startCluster(t, 3);
  await (await old.leader()).set(rows(3000));
  const exported = await (await old.follower()).replica.exportState();
  const fresh = await planCluster(t, 0);
  await restoreStore(join(fresh.root, "first"), exported);
  const startedAt = Date.now();

  const first = await (await fresh.planJoiner("first")).start();
  await first.set([["new", "era"]]);

  assert.equal(first.table.rows.size, 3001);
  assert.ok(first.table.lastRun.firstIndex > startedAt * 1000);
  assert.notEqual(first.status.clusterId, exported.clusterId);
  const second = await (await fresh.planJoiner("second")).start();
  await first.replica.addMember("second", second.options.listen);
  assert.equal(await second.get("key2999"), "value");
  await assert.rejects(restoreStore(first.options.dataDirectory, { index: 1, records: [] }), /is not empty/);
});

test("a memory replica applies the very data that was proposed", async () => {
  const application = new Table();
  const replica = await startMemoryReplica({ application, clock: systemClock });
  await until(() => replica.isLeading);
  const data = Table.encode([["a", "b"]]);

  replica.propose(1, data);
  await until(() => application.lastRun !== undefined);

  assert.equal(application.lastRun.data, data);
  await assert.rejects(replica.addMember("n2", "127.0.0.1:1"), { kind: "refused", message: /no peer port/ });
});
