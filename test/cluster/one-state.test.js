// Every member of a real cluster has what callers sent, however it came by its state.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { startRestored, succeed } from "../operations/support/commands.js";
import { anyClaim, anyName, anyText, anyVariables } from "../statemachine/any-command.js";
import { eventually, startCluster } from "../support/cluster.js";

const PLAIN = `jobs/${"x".repeat(64)}`;
const MARKED = `\ufeff${PLAIN}`;

const post = async (node, command, body) => (await node.request(`/v1/commands/${command}`, { body })).body;

async function start(t, args) {
  const cluster = await startCluster({ args });
  t.after(() => cluster.close());
  for (const node of cluster.nodes) await eventually(async () => (await node.status()).rules_version === 2);
  return cluster;
}

test("a name that starts with a byte order mark is a lock of its own, with one holder through a failover", async (t) => {
  const cluster = await start(t);
  const leader = await cluster.leader();
  for (const name of [MARKED, PLAIN]) assert.equal((await post(leader, "acquire", { name })).name, name);
  await leader.kill();
  await cluster.leader();
  for (const node of cluster.nodes.filter((other) => other !== leader)) {
    for (const name of [MARKED, PLAIN]) assert.equal((await post(node, "acquire", { name })).code, "busy");
  }
});

test("odd text comes back from the log, a checkpoint, a snapshot and a backup", async (t) => {
  const cluster = await start(t, ["--checkpoint-entries", "50", "--trailing-entries", "10"]);
  const lock = fc.record({ name: anyName, owner: anyText, note: anyText, claim: anyClaim, context: anyVariables });
  const sample = fc.sample(fc.uniqueArray(lock, { minLength: 80, selector: ({ name }) => name }), {
    seed: 8,
    numRuns: 1,
  });
  const [locks] = JSON.parse(JSON.stringify(sample));
  const [[forwarder, absent], leader] = [await cluster.followers(), await cluster.leader()];
  await absent.kill();
  for (const [at, { name, context, ...labels }] of locks.entries()) {
    const node = at % 2 === 0 ? leader : forwarder;
    assert.equal((await post(node, "create", { name, context, acquired: false })).name, name);
    await post(node, "release", { name, token: (await post(node, "acquire", { name, ...labels })).token });
    await post(node, "acquire", { name, ...labels });
  }

  async function assertHasAll(node) {
    for (const { name, owner, note, claim, context } of locks) {
      const shown = await post(node, "show", { name });
      const { history } = await post(node, "history", { name });
      for (const grant of [shown.holders[0], history[0]]) {
        assert.deepEqual([grant.owner, grant.note, grant.claim], [owner, note, { holder: "", version: 0, ...claim }]);
      }
      for (const [key, value] of Object.entries(context)) assert.deepEqual(shown.context[key] ?? null, value);
    }
  }
  await assertHasAll(leader);
  await assertHasAll(forwarder);
  await absent.start();
  await eventually(() => /Installed a snapshot/.test(absent.logs()));
  await forwarder.kill();
  await forwarder.start();
  await cluster.ready();
  await assertHasAll(absent);
  await assertHasAll(forwarder);
  await succeed(["verify"], { env: cluster.env });
  const file = join(cluster.directory, "odd.backup");
  await succeed(["backup", file], { env: cluster.env });
  await assertHasAll(await startRestored(t, file));
});
