// What an operator does to a running cluster, through the command line, while clients are at work.
import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { cleat, eventually, freePort, startCluster, temporaryDirectory } from "../support/cluster.js";
import { certificate, pemKey } from "../support/keys.js";
import { fail, succeed, wipe } from "./support/commands.js";
import { startLoad } from "./support/load.js";

/** Checkpoints are frequent and little log is kept, so that a node that joins needs a snapshot. */
async function startBusyCluster(t, kinds) {
  const cluster = await startCluster({ args: ["--checkpoint-entries", "50", "--trailing-entries", "10"] });
  const load = await startLoad(cluster.endpoints, { kinds });
  t.after(() => load.close().finally(() => cluster.close()));
  await load.progress();
  const member = async (...args) => JSON.parse(await succeed(["member", ...args, "--json"], { env: cluster.env }));
  return { cluster, load, member };
}

/** Resolves once the leader counts exactly these nodes as voters, and reaches each at its address. */
function votersAre(cluster, nodes) {
  return eventually(async () => {
    const { members } = await (await cluster.leader()).status();
    const voters = members.filter(({ role, reachable }) => role !== "learner" && reachable);
    assert.deepEqual(
      voters.map(({ id, address }) => `${id}=${address}`).sort(),
      nodes.map(({ id, peerAddress }) => `${id}=${peerAddress}`).sort(),
    );
    for (const node of nodes) assert.match((await node.status()).role, /^(leader|follower)$/);
    return true;
  });
}

test("member set adds or removes until the members are those of a list", async (t) => {
  const cluster = await startCluster();
  t.after(cluster.close);
  const [n1, n2, n3] = cluster.nodes;
  const listOf = (...nodes) => nodes.map(({ id, peerAddress }) => `${id}=${peerAddress}`);
  const absent = { id: "cleat-3.a", peerAddress: "127.0.0.1:1" };
  const options = { env: cluster.env };
  const set = async (...words) => JSON.parse(await succeed(["member", "set", ...words, "--json"], options)).members;

  assert.equal((await set(listOf(n1, n2, n3, absent).join())).at(-1).role, "learner");
  await fail(["member", "set", ...listOf(n1, { ...n2, id: "n9" })], 2, /both add members and remove/, options);
  await fail(["member", "set", "n1=10.0.0.1:7877"], 2, /n1 is at .* member update/, options);
  for (const words of [[], ["n1"], listOf(n1, n1)])
    await fail(["member", "set", ...words], 2, /each member once/, options);

  await set(...listOf(n2, n3));
  await votersAre(cluster, [n2, n3]);
  await n3.kill();
  assert.equal((await set(...listOf(n2, n3))).length, 2, "with nothing to change it needs no majority");
});

test("members are added as learners, promoted, given the lead and removed, unseen by clients", async (t) => {
  const { cluster, load, member } = await startBusyCluster(t);
  const [n1, n2, n3] = cluster.nodes;
  const n4 = await cluster.planNode();
  const added = await member("add", n4.id, n4.peerAddress);
  assert.equal(added.members.find(({ id }) => id === "n4").role, "learner");
  await fail(["member", "transfer", "n4"], 2, /n4/, { env: cluster.env });
  await load.progress();
  n4.args.push("--join");
  await n4.start();
  await votersAre(cluster, [n1, n2, n3, n4]);

  const transferred = await member("transfer", "n4");
  assert.equal(transferred.leader, "n4");
  assert.deepEqual(
    transferred.members.filter(({ reachable }) => !reachable),
    [],
  );
  await load.progress();
  await member("remove", "n4");
  await votersAre(cluster, [n1, n2, n3]);
  await eventually(async () => (await n4.status()).role === "removed");
  await load.progress();

  // Clients have this one among their endpoints, and it goes on running.
  await member("remove", "n1");
  await votersAre(cluster, [n2, n3]);
  assert.doesNotMatch(await succeed(["status"], { env: cluster.env }), /n1/);
  await load.finish();
});

test("a new node joins with one command, and the same command serves after a restart and after a wipe", async (t) => {
  const { cluster, load } = await startBusyCluster(t);
  const joiner = await cluster.planNode();
  joiner.args.push("--join", `127.0.0.1:${await freePort()},${cluster.nodes[1].endpoint}`);
  for (const prepare of [() => undefined, () => undefined, wipe]) {
    await joiner.kill("SIGTERM");
    prepare(joiner);
    await joiner.start();
    await votersAre(cluster, cluster.nodes);
  }
  await load.finish();

  const twin = await cluster.planNode();
  twin.id = "n1";
  twin.args.push("--join", joiner.endpoint);
  await twin.start();
  assert.equal((await twin.exited()).code, 2);
  assert.match(twin.logs(), /n1 cannot join. n1 is already a member/);
});

test("joining is an admin action, and works over TLS", async (t) => {
  const directory = temporaryDirectory();
  const [admin, authority] = [pemKey(directory, "admin"), certificate(directory, "ca")];
  const { certFile, keyFile } = certificate(directory, "node", authority);
  const args = ["--admin-key", admin.publicFile, "--peer-secret", "s", "--tls-cert", certFile, "--tls-key", keyFile];
  const cluster = await startCluster({ nodes: 1, args, tls: { ca: authority.cert } });
  t.after(() => cluster.close());
  const joiner = await cluster.planNode();
  joiner.args.push("--join", `localhost:${cluster.nodes[0].port}`, "--join-ca", authority.certFile);
  await joiner.start();
  assert.equal((await joiner.exited()).code, 2);
  assert.match(joiner.logs(), /n2 cannot join. No admin policy allows member/);
  joiner.args.push("--join-key", admin.file);
  await joiner.start();
  await votersAre(cluster, cluster.nodes);
});

test("a member moves to another address, announced by an admin or by itself", async (t) => {
  const { cluster, load, member } = await startBusyCluster(t);
  const [told, telling] = await cluster.followers();
  await told.kill("SIGTERM");
  told.peerAddress = `127.0.0.1:${await freePort()}`;
  await member("update", told.id, told.peerAddress);
  await told.start();
  await votersAre(cluster, cluster.nodes);

  await telling.kill("SIGTERM");
  telling.peerAddress = `127.0.0.1:${await freePort()}`;
  telling.args.push("--peer-advertise", telling.peerAddress);
  await telling.start();
  await votersAre(cluster, cluster.nodes);
  await load.finish();
});

test("each node in turn loses its disk, or has it damaged, and rejoins with its old flags", async (t) => {
  const { cluster, load } = await startBusyCluster(t);
  function damage({ dataDirectory }) {
    const database = join(dataDirectory, "raft.db");
    for (const file of readdirSync(database)) writeFileSync(join(database, file), "noise");
  }
  for (const [at, node] of cluster.nodes.entries()) {
    await node.kill();
    (at === 1 ? damage : wipe)(node);
    await node.start();
    await votersAre(cluster, cluster.nodes);
    await cluster.ready();
  }
  await load.finish();
});

test("a rolling restart gives the library, the command line and REST with retries no error", async (t) => {
  const { cluster, load } = await startBusyCluster(t, ["library", "rest", "rest", "commandLine"]);
  const env = cluster.env;
  const job = cleat(["run", "job", "--", "sh", "-c", `until [ -e "${cluster.directory}/done" ]; do sleep 0.1; done`], {
    env,
  });
  await eventually(async () => (await cluster.nodes[0].request("/v1/locks/job")).body.holders?.length === 1);
  // The worst order: it is always the leader that goes.
  for (const node of cluster.nodes) {
    await succeed(["member", "transfer", node.id], { env });
    assert.deepEqual(await node.kill("SIGTERM"), { code: 0, signal: null });
    await node.start();
    await cluster.ready();
    await load.progress();
  }
  writeFileSync(join(cluster.directory, "done"), "");
  assert.deepEqual(await job, { code: 0, stdout: "", stderr: "" });
  await load.finish();
});

test("status shows who is down, a change that would lose the majority is refused, and then status fails", async (t) => {
  const { cluster, load, member } = await startBusyCluster(t);
  const options = { env: cluster.env };
  const leader = await cluster.leader();
  const [down, up] = await cluster.followers();
  await down.kill();
  await load.progress();
  await eventually(async () => {
    const table = await succeed(["status"], options);
    assert.match(table, RegExp(`^${leader.id} +${leader.peerAddress} +leader +up `, "m"));
    assert.match(table, RegExp(`^${down.id} +${down.peerAddress} +follower +DOWN +[1-9]`, "m"));
    return true;
  });
  for (const { id } of [up, leader]) await fail(["member", "remove", id], 2, /majority/, options);
  await fail(["member", "update", up.id, `127.0.0.1:${await freePort()}`], 2, /majority/, options);
  await fail(["member", "transfer", down.id], 2, RegExp(down.id), options);
  assert.equal((await member("list")).members.length, 3);
  await load.finish();
  await load.close();

  await up.kill();
  await eventually(async () => (await leader.status()).leader === null);
  const { code, stdout, stderr } = await cleat(["status"], options);
  assert.equal(code, 4);
  assert.match(stdout, /knows of no leader/);
  for (const { id } of [up, down]) assert.match(stdout, RegExp(`^${id} .* DOWN`, "m"));
  assert.match(stdout, RegExp(`^${leader.id} .* up`, "m"));
  assert.match(stderr, /not in touch with a majority/);
});
