// One member of three has trouble with its disk.
import assert from "node:assert/strict";
import { cpSync, existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { eventually, startCluster } from "../support/cluster.js";
import { DAMAGE, Grants, loseLastWrites, SMALL_CHECKPOINTS, tearWrite } from "./damage.js";

let cluster;
const grants = new Grants();

before(async () => {
  cluster = await startCluster({ args: SMALL_CHECKPOINTS });
  await grants.add(await cluster.leader(), 25);
});
after(() => cluster.close());

/** Kills a follower that has tables, and has acknowledged recent writes. */
async function stoppedFollower() {
  const [node] = await cluster.followers();
  await node.kill();
  await node.start();
  await grants.add(node, 3);
  await node.kill();
  return node;
}

/** Starts the node, and resolves with what it has logged by the time that it has every grant and its vote. */
async function rejoin(node) {
  const from = node.logs().length;
  await node.start();
  await grants.assertHeldAt(node);
  await eventually(async () => ["follower", "leader"].includes((await node.status()).role));
  return node.logs().slice(from);
}

for (const [damage, inflict] of Object.entries(DAMAGE)) {
  test(`a member with ${damage} sets its store aside, and rejoins with every grant`, async () => {
    const node = await stoppedFollower();
    const aside = join(node.dataDirectory, "raft.db.damaged");
    rmSync(aside, { recursive: true, force: true });
    inflict(node);

    assert.match(await rejoin(node), /set aside.*rejoins as a learner/);
    assert.ok(existsSync(aside));
  });
}

test("a member recovers from a torn write by itself", async () => {
  const node = await stoppedFollower();
  tearWrite(node);
  assert.doesNotMatch(await rejoin(node), /set aside/);
});

test("a member whose log is shorter than it acknowledged gets the rest again", async () => {
  const node = await stoppedFollower();
  loseLastWrites(node);
  await rejoin(node);
});

test("a member that cannot write stops, while the others carry on", async () => {
  const [node] = await cluster.followers();
  await node.kill();
  await node.start({ prelude: "ulimit -f 200" });
  const leader = await eventually(async () => (await cluster.followers()).find((other) => other !== node));
  while (node.isRunning) await grants.tryToAdd(leader, 1, { owner: "o".repeat(1000), note: "n".repeat(1000) });

  assert.equal((await node.exited()).code, 1);
  assert.match(node.logs(), /cannot be read or written .*Check the disk/);
  await grants.add(leader, 1);
  assert.doesNotMatch(await rejoin(node), /set aside/);
});

test("a damaged member does not help to elect one that lacks a grant", async () => {
  const leader = await cluster.leader();
  const [behind, damaged] = await cluster.followers();
  await behind.kill();
  await grants.add(leader, 1);
  await Promise.all([leader.kill(), damaged.kill()]);
  DAMAGE["a flipped byte in its write-ahead file"](damaged);

  // Two of three are up, and neither knows of the grant.
  await Promise.all([behind.start(), damaged.start()]);
  const theft = await behind.request(`/v1/locks/${grants.all.at(-1).name}/acquire`, { body: {} });
  assert.equal(theft.body.code, "unavailable");

  await rejoin(leader);
  for (const node of [behind, damaged]) await grants.assertHeldAt(node);
  await eventually(async () => (await damaged.status()).role === "follower");
});

test("a member started on its namesake's directory from another cluster stops", async (t) => {
  const other = await startCluster();
  t.after(() => other.close());
  await new Grants().add(other.nodes[0], 3);
  await Promise.all(other.nodes.map((each) => each.kill()));
  const [node] = await cluster.followers();
  await node.kill();
  const own = `${node.dataDirectory}.own`;
  renameSync(node.dataDirectory, own);
  cpSync(other.nodes.find(({ id }) => id === node.id).dataDirectory, node.dataDirectory, { recursive: true });

  await node.start().catch(() => undefined);
  await eventually(() => !node.isRunning);
  assert.notEqual((await node.exited()).code, 0);
  assert.match(node.logs(), /belongs to another cluster/);

  rmSync(node.dataDirectory, { recursive: true });
  renameSync(own, node.dataDirectory);
  await rejoin(node);
});
