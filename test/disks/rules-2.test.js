// Every later version must open what version 2 of the lock rules stored. Fix the code, and leave the fixtures alone.
import assert from "node:assert/strict";
import { cpSync, createReadStream } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { decodeBackup } from "../../dist/backup/format.js";
import { startNode } from "../../dist/server/index.js";
import { decode } from "../../dist/statemachine/message-pack.js";
import { startRestored } from "../operations/support/commands.js";
import { eventually, request, temporaryDirectory } from "../support/cluster.js";

const MARKED = `\ufeff${"x".repeat(64)}`;
const pathOf = (name) => fileURLToPath(new URL(`../fixtures/rules-2/${name}`, import.meta.url));
const show = async (endpoint, name) => (await request(`http://${endpoint}/v1/commands/show`, { body: { name } })).body;

test("a backup with pages of outcomes and half of a forced release restores, and the release is finished", async (t) => {
  const [file, records] = [pathOf("slices.backup"), new Map()];
  await decodeBackup(file, createReadStream(file), ([key, value]) => records.set(key, decode(value)));
  assert.equal([...records.keys()].filter((key) => key[0] === "r").length, 2);
  assert.equal(records.get("lforced").at(-1)[1].kind, "force");

  const { endpoint } = await startRestored(t, file);
  await eventually(async () => (await show(endpoint, "forced")).holder_count === 1);
  assert.equal((await show(endpoint, "forced")).holders[0].owner, "later");
  assert.equal((await show(endpoint, MARKED)).holders[0].note, MARKED);
});

test("a directory opens with a verdict in its log, and marked names before and after its checkpoint", async (t) => {
  const data = temporaryDirectory();
  cpSync(pathOf("data"), data, { recursive: true });
  const { endpoint, close } = await startNode({ data });
  t.after(close);
  for (const name of [MARKED, `${MARKED}2`]) assert.equal((await show(endpoint, name)).holder_count, 1);
  assert.equal((await request(`http://${endpoint}/v1/status`)).body.verification.result, "agree");
});
