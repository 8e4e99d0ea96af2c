// Checkpoints that are written in parts, on a real disk.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { Level } from "level";
import { NOTHING_SAVED } from "../../dist/raft/core/durable.js";
import { openStore } from "../../dist/raft/storage/data-directory.js";
import { readBatches } from "../../dist/raft/storage/store.js";
import { temporaryDirectory } from "../support/cluster.js";
import { rows, startCluster, until } from "./support/replicas.js";

const WRITE = { ...NOTHING_SAVED, keepThrough: 0 };
const changesOf = (object, isNew) =>
  Object.entries(object).map(([key, text]) => [key, text === null ? undefined : Buffer.from(text), isNew]);

async function contentsOf(view) {
  const contents = {};
  for await (const records of readBatches(view, 1)) for (const [key, value] of records) contents[key] = String(value);
  return contents;
}

/** A store with a checkpoint of `a` and `b`, and two parts of the next. */
async function storeInParts(t) {
  const directory = temporaryDirectory();
  let store;
  const reopen = async () => {
    await store?.close();
    ({ store } = await openStore({ directory, id: "n1", founders: ["n1"], random: Math.random }));
    await store.load();
    return store;
  };
  t.after(() => store.close());
  await reopen();
  await store.write(WRITE, { kind: "changes", changes: changesOf({ a: "1", b: "1" }, true) });
  await store.write(WRITE, { kind: "part", changes: [...changesOf({ c: "2" }, true), ...changesOf({ a: "2" })] });
  await store.write(WRITE, { kind: "part", changes: changesOf({ a: "3", b: null, c: "3" }) });
  return { directory, store, reopen };
}

test("until the last part is written, a view and a restart have the checkpoint before", async (t) => {
  const { store, reopen } = await storeInParts(t);
  assert.deepEqual(await contentsOf(await store.view()), { a: "1", b: "1" });
  for (let round = 0; round < 2; round++) {
    assert.deepEqual(await contentsOf(await (await reopen()).view()), { a: "1", b: "1" });
  }
});

test("the last part makes all of them count, except to a view that began earlier", async (t) => {
  const { store, reopen } = await storeInParts(t);
  const earlier = await store.view();
  await store.write(WRITE, { kind: "changes", changes: changesOf({ c: null, d: "4" }) });
  assert.deepEqual(await contentsOf(earlier), { a: "1", b: "1" });
  assert.deepEqual(await contentsOf(await store.view()), { a: "3", d: "4" });
  assert.deepEqual(await contentsOf(await (await reopen()).view()), { a: "3", d: "4" });
});

test("a snapshot that is switched to replaces the parts too", async (t) => {
  const { store, reopen } = await storeInParts(t);
  const staged = store.stage();
  await staged.add(changesOf({ z: "9" }));
  await store.write(WRITE, { kind: "switch", staged });
  await store.write(WRITE, { kind: "changes", changes: changesOf({ y: "8" }) });
  assert.deepEqual(await contentsOf(await (await reopen()).view()), { y: "8", z: "9" });
});

test("a store that has lost the record of a part is known to be damaged", async (t) => {
  const { directory, store, reopen } = await storeInParts(t);
  await store.close();
  const database = new Level(join(directory, "raft.db"));
  await database.del("u00000000").finally(() => database.close());
  await assert.rejects(async () => contentsOf(await (await reopen()).view()), { kind: "damaged" });
});

test("a burst of changes is never encoded all at once, and is whole after a restart", async (t) => {
  const [node] = (await startCluster(t, 1, { tuning: { checkpointChanges: 50 } })).nodes;
  const { table } = node;
  const sizes = [];
  const takeChanges = table.takeChanges.bind(table);
  table.takeChanges = (most) => {
    const changes = takeChanges(most);
    sizes.push(changes.length);
    return changes;
  };

  await node.set(rows(1000));
  await node.set([["after", "burst"]]);
  const exported = await node.replica.exportState();
  let count = 0;
  for await (const records of exported.records) count += records.length;

  assert.equal(count, 1001);
  assert.ok(Math.max(...sizes) <= 200, String(sizes));
  await node.stop();
  await node.start();
  await until(() => node.table.rows.size === 1001);
});
