// Every later version must restore this file. If this test fails, fix the code and leave the fixture alone.
import assert from "node:assert/strict";
import { createReadStream, readFileSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { decodeBackup } from "../../dist/backup/format.js";
import { startRestored } from "./support/commands.js";

const FILE = fileURLToPath(new URL("../fixtures/backup-1.backup", import.meta.url));
const { grants, adminToken, idempotencyKey } = JSON.parse(readFileSync(FILE.replace(/backup$/, "json"), "utf8"));

test("the fixture holds every kind of record", async () => {
  const kinds = new Set();
  await decodeBackup(FILE, createReadStream(FILE), ([key]) => kinds.add(key[0]));
  assert.equal([...kinds].join(""), "acdeklt");
});

test("a backup in format 1 restores", async (t) => {
  const node = await startRestored(t, FILE);
  const send = async (name, command, body = {}, headers = {}) =>
    (await node.request(`/v1/locks/${encodeURIComponent(name)}/${command}`, { body, headers })).body;
  const holderOf = async (name) => (await send(name, "show")).holders[0];

  for (const [name, { fence }] of Object.entries(grants)) assert.equal((await holderOf(name)).fence, fence, name);
  const forever = await send("forever", "show");
  const { owner, note, expires_at } = forever.holders[0];
  assert.deepEqual([owner, note, expires_at, forever.waiters], ["zoë", "no expiry", null, []]);
  assert.ok(Date.parse((await holderOf("timed")).expires_at) > Date.now() + 23 * 3_600_000);
  assert.equal((await holderOf("shared")).mode, "shared");
  assert.equal((await holderOf("pair/🔒")).fence, grants["pair/a"].fence);
  assert.deepEqual((await holderOf("claimed")).claim, { scope: "fixture", holder: "h", version: 7 });
  assert.equal((await send("paused", "release", { token: grants.paused.token })).code, "token_paused");

  const { resources, available, context } = await send("gpu", "show");
  assert.deepEqual([resources, available, context.admin_only], [4, 2, true]);
  assert.deepEqual(context.nested, { list: [1, true, "三"] });
  assert.deepEqual((await send("gpu", "acquire", { resources: 2 })).slots.length, 2);
  assert.equal((await send("gpu", "admin", { get_token: true })).token, adminToken);
  assert.equal((await send("remembered", "show")).context.last_owner, "earlier");
  assert.equal((await send("deleted", "acquire")).code, "deleted");
  assert.match((await send("shut", "acquire")).detail, /lock_delay/);
  const repeat = await send("keyed", "acquire", { owner: "rest" }, { "idempotency-key": idempotencyKey });
  assert.equal(repeat.token, grants.keyed.token);

  assert.equal((await send("forever", "release", { token: grants.forever.token })).code, undefined);
  assert.ok((await send("forever", "acquire")).fence > grants.keyed.fence);
});
