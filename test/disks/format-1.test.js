// Every later version must open these directories, and find in them what the first one wrote.
import assert from "node:assert/strict";
import { cpSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { readStoppedStore } from "../../dist/raft/storage/stopped-store.js";
import { startNode } from "../../dist/server/index.js";
import { RawStream, secret } from "../limits/support/raw-stream.js";
import { request, temporaryDirectory } from "../support/cluster.js";

const made = JSON.parse(readFileSync(new URL("../fixtures/data-format-1.json", import.meta.url), "utf8"));

function copyOf(fixture) {
  const data = temporaryDirectory();
  cpSync(new URL(`../fixtures/data-format-1/${fixture}`, import.meta.url), data, { recursive: true });
  return data;
}

async function open(t, fixture) {
  const { endpoint, close } = await startNode({ data: copyOf(fixture) });
  t.after(close);
  const post = async (name, command, body, headers) =>
    (await request(`http://${endpoint}/v1/commands/${command}`, { body: { name, ...body }, headers })).body;
  return { endpoint, post };
}

async function assertGrantsAreHeld(post) {
  for (const grant of [made.pool, made.held, made.pair, made.keyed, made.leased, made.last]) {
    const { holder } = await post(grant.name, "check", { token: grant.token });
    for (const key of ["id", "fence", "names", "owner", "note", "mode", "resources", "slots"]) {
      assert.deepEqual(holder[key], grant[key], `${key} of ${grant.name}`);
    }
  }
}

test("the fixture has every kind of record in its checkpoint, and a log after that", async () => {
  const keys = [];
  const { runs } = await readStoppedStore(copyOf("running"), (records) => keys.push(...records.map(([key]) => key)));
  assert.equal([...new Set(keys.map((key) => key[0]))].join(""), "acdeklt");
  assert.ok(runs.length >= 3 && !keys.includes("llast"));
});

test("a directory of format 1 opens, with all that it held", async (t) => {
  const { endpoint, post } = await open(t, "running");
  await assertGrantsAreHeld(post);

  const { context } = await post("pool", "context", { token: made.poolAdmin, false_value: 9 });
  assert.deepEqual(context, {
    ...context,
    ...{ resources: 3, available: 1, admin_only: true, true_value: 7, lock_delay: 60, max_hold: 800 * 86_400 },
    ...{ region: "us", limits: { depth: [1, 2.5, null, true] }, clé: "värde ✓" },
  });
  assert.equal((await post("freed", "history")).history[0].owner, "past");
  assert.equal((await post("gone", "acquire")).code, "deleted");
  assert.match((await post("shut", "acquire")).detail, /lock_delay/);
  assert.equal((await post("paused", "release", { token: made.paused.token })).code, "token_paused");
  assert.equal((await post("claimed", "release_claim", { claim: { scope: "s", version: 4 } })).released, true);
  const repeat = await post("keyed", "acquire", { owner: "once" }, { "idempotency-key": made.idempotencyKey });
  assert.equal(repeat.token, made.keyed.token);

  const stream = Object.assign(new RawStream(t, endpoint), { client: made.client, nextSeq: made.refusedSeq });
  // The lock is free by now, so this refusal can only be the remembered one.
  assert.equal((await stream.ask("acquire", { name: "released-later", token: secret() })).error.code, "busy");
  assert.deepEqual((await stream.ask("renew_lease", { lease: made.lease })).reply, {});
  assert.ok((await post("released-later", "acquire")).fence > made.last.fence);

  await post(made.held.name, "release", { token: made.held.token });
  assert.equal((await post(made.held.name, "check", { token: made.waiterToken })).holder.owner, "waiter");
});

test("a restored directory of format 1 opens, in its quarantine", async (t) => {
  const { post } = await open(t, "restored");
  await assertGrantsAreHeld(post);
  assert.match((await post("new", "acquire")).detail, /quarantine/);
});

test("a directory of format 1 opens with commands in their short forms, and half a checkpoint", async (t) => {
  const { post } = await open(t, "unfinished");
  await assertGrantsAreHeld(post);
  const holderOf = async (digit) => (await post(`short/${digit}`, "check", { token: digit.repeat(32) })).holder;
  assert.equal(await holderOf("1"), null);
  assert.deepEqual([(await holderOf("2")).owner, (await holderOf("3")).owner], ["same", "other"]);
  assert.equal((await holderOf("2")).expires_at, (await post("leased", "show")).holders[0].expires_at);
  assert.equal((await post("new", "exists")).exists, false);
});
