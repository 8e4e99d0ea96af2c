import assert from "node:assert/strict";
import { cp, mkdir, readdir, readFile, rm, stat, truncate, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { Level } from "level";
import { decodeEntry, decodeHead, encode, seal } from "../../dist/raft/storage/records.js";
import { seededRandom } from "./support/cores.js";
import { freeAddress, planCluster, rows, startCluster, until } from "./support/replicas.js";

const OPTIONS = { tuning: { checkpointEntries: 50 } };

const databaseOf = (node) => join(node.options.dataDirectory, "raft.db");

async function fileOf(node, pattern) {
  const name = (await readdir(databaseOf(node))).sort().findLast((each) => pattern.test(each));
  return join(databaseOf(node), name);
}

async function flip(path, offsetIn) {
  const bytes = await readFile(path);
  bytes[offsetIn(bytes)] ^= 0x10;
  await writeFile(path, bytes);
}

async function withDatabase(node, use) {
  const database = new Level(databaseOf(node), { valueEncoding: "buffer" });
  return use(database).finally(() => database.close());
}

/** Leaves the node stopped, with a checkpoint in a table and later entries in the write-ahead file. */
async function fill(node) {
  await node.set([...rows(100), ["marked", "Zq8#Lw3@Xk"]]);
  await node.set([["second", "run"]]);
  await node.stop();
  await node.start();
  for (const pair of rows(5, "value", "recent")) await node.set([pair]);
  await node.stop();
}

const DAMAGE = {
  "a flipped byte in the write-ahead file": async (node) => flip(await fileOf(node, /\.log$/), () => 20),
  "a flipped byte in a table": async (node) => flip(await fileOf(node, /\.ldb$/), (bytes) => bytes.indexOf("#Lw3")),
  "a truncated table": async (node) => truncate(await fileOf(node, /\.ldb$/), 100),
  "a missing table": async (node) => rm(await fileOf(node, /\.ldb$/)),
  "a missing write-ahead file": async (node) => rm(await fileOf(node, /\.log$/)),
  "a missing CURRENT": async (node) => rm(await fileOf(node, /CURRENT/)),
  "a missing manifest": async (node) => rm(await fileOf(node, /MANIFEST/)),
  "a truncated manifest": async (node) => truncate(await fileOf(node, /MANIFEST/), 60),
  "a missing database": (node) => rm(databaseOf(node), { recursive: true }),
  "a gap in the log": (node) => withDatabase(node, (database) => database.del("l00000000000002")),
  "a lost state record": (node) => withDatabase(node, (database) => database.del("s00000000key5")),
  "a stale state record": (node) =>
    withDatabase(node, (database) => database.put("s00000000key5", seal("s00000000key5", Buffer.from("older")))),
};

for (const [name, inflict] of Object.entries(DAMAGE)) {
  test(`a lone node with ${name} stops and says what to do, however often it is started`, async (t) => {
    const [node] = (await startCluster(t, 1, OPTIONS)).nodes;
    await fill(node);

    await inflict(node);

    for (let attempt = 0; attempt < 3; attempt++) {
      await assert.rejects(node.start(), { name: "StoreError", kind: "damaged", message: /restore a backup/ });
    }
  });
}

test("a damaged member of a cluster sets its store aside and is refilled", async (t) => {
  const node = await (await startCluster(t, 3, OPTIONS)).follower();
  for (const name of ["a flipped byte in the write-ahead file", "a missing CURRENT"]) {
    await fill(node);
    await DAMAGE[name](node);

    await node.start();

    assert.equal(await node.get("recent4"), "value");
    await until(() => node.status.role === "follower");
  }
  assert.equal(node.logs.filter((line) => /set aside/.test(line)).length, 2);
  assert.ok((await stat(`${databaseOf(node)}.damaged`)).isDirectory());
});

test("a write torn by a crash is dropped, and all before it is kept", async (t) => {
  const [node] = (await startCluster(t, 1, OPTIONS)).nodes;
  await fill(node);
  const path = await fileOf(node, /\.log$/);

  await truncate(path, (await stat(path)).size - 10);
  await node.start();

  assert.deepEqual([await node.get("recent3"), await node.get("recent4")], ["value", undefined]);
});

test("a lost label is made again, and still keeps a lone node's damaged store in place", async (t) => {
  const [node] = (await startCluster(t, 1, OPTIONS)).nodes;
  await fill(node);
  const path = join(node.options.dataDirectory, "cleat.json");
  const label = JSON.parse(await readFile(path, "utf8"));

  await writeFile(path, "{ half a fi");
  await assert.rejects(node.start({ id: "n2" }), /belongs to member n1, not n2/);
  await node.start();

  assert.equal(await node.get("recent4"), "value");
  assert.deepEqual(JSON.parse(await readFile(path, "utf8")), label);
});

test("whichever byte of its tables is flipped, a node has all of its data or refuses to start", async (t) => {
  const { nodes, root } = await startCluster(t, 1, OPTIONS);
  const [node] = nodes;
  const random = seededRandom(5);
  await fill(node);
  const expected = node.table.rows;
  await cp(node.options.dataDirectory, join(root, "intact"), { recursive: true });
  let refusals = 0;

  for (let round = 0; round < 40; round++) {
    await rm(node.options.dataDirectory, { recursive: true });
    await cp(join(root, "intact"), node.options.dataDirectory, { recursive: true });
    await flip(await fileOf(node, /\.ldb$/), ({ length }) => Math.floor(random() * length));
    const error = await node.start().then(() => undefined, Object);
    if (error) {
      assert.equal(error.kind, "damaged", error.message);
      refusals++;
    } else {
      await node.get("");
      assert.deepEqual(node.table.rows, expected);
      await node.stop();
    }
  }
  assert.ok(refusals > 0);
});

test("a stored record is refused if it is altered, misplaced, or nonsense under a good checksum", () => {
  const random = seededRandom(11);
  const below = (limit) => Math.floor(random() * limit);
  const sealed = encode("l1", { kind: "run", term: 1, firstIndex: 2 ** 53 - 9, count: 3, data: Buffer.from("data") });
  assert.equal(decodeEntry("l1", sealed).firstIndex, 2 ** 53 - 9);
  assert.throws(() => decodeEntry("l2", sealed), { kind: "damaged" });

  for (let round = 0; round < 1000; round++) {
    const altered = Buffer.from(sealed);
    altered[below(altered.length)] ^= 1 + below(255);
    const nonsense = Buffer.from(Array.from({ length: below(40) }, () => below(256)));
    for (const bad of [altered, sealed.subarray(0, below(sealed.length)), seal("l1", nonsense)]) {
      assert.throws(() => decodeEntry("l1", bad), { kind: "damaged" });
    }
    assert.throws(() => decodeHead(seal("h", nonsense)), { kind: "damaged" });
  }
});

test("a directory in use, or of another member, cluster or format, is refused and left as it was", async (t) => {
  const [node] = (await startCluster(t, 1)).nodes;
  await node.set([["kept", "yes"]]);
  const { table } = node;
  await assert.rejects(node.start(), { kind: "inUse", message: /in use by another process/ });
  assert.equal(table.rows.get("kept"), "yes");
  await node.stop();
  const files = await readdir(databaseOf(node));

  await assert.rejects(node.start({ id: "n2" }), { kind: "foreign", message: /belongs to member n1, not n2/ });
  const initialCluster = [...node.options.initialCluster, { id: "n2", address: await freeAddress() }];
  await assert.rejects(node.start({ initialCluster }), { kind: "foreign", message: /another cluster/ });
  const path = join(node.options.dataDirectory, "cleat.json");
  const label = await readFile(path);
  await writeFile(path, JSON.stringify({ format: 2 }));
  await assert.rejects(node.start(), { kind: "newerFormat", message: /has format 2.*newer version/ });
  await writeFile(path, label);

  assert.deepEqual(await readdir(databaseOf(node)), files);
  assert.equal(await (await node.start()).get("kept"), "yes");
});

test("a directory that holds something else is refused, but a fresh volume is not", async (t) => {
  const [node] = (await planCluster(t, 1)).nodes;
  const { dataDirectory } = node.options;
  await mkdir(join(dataDirectory, "lost+found"), { recursive: true });
  await writeFile(join(dataDirectory, "thesis.tex"), "");

  await assert.rejects(node.start(), { kind: "foreign", message: /not empty.*thesis\.tex/ });
  await assert.rejects(node.start({ dataDirectory: join(dataDirectory, "thesis.tex") }), { kind: "io" });
  assert.deepEqual((await readdir(dataDirectory)).sort(), ["lost+found", "thesis.tex"]);

  await rm(join(dataDirectory, "thesis.tex"));
  await (await node.start()).set([["a", "b"]]);
});

test("a member started on its namesake's directory from another cluster stops", async (t) => {
  const ours = await startCluster(t, 3);
  const theirs = await startCluster(t, 3);
  for (const node of theirs.nodes) await node.stop();
  const node = ours.nodes[2];
  await node.stop();

  await node.start({ dataDirectory: theirs.nodes[2].options.dataDirectory });

  assert.match((await until(() => node.fatal)).message, /belongs to another cluster/);
  await ours.nodes[0].set([["others", "carry on"]]);
});

test("the database levels off while keys come and go", async (t) => {
  const [node] = (await startCluster(t, 1, { tuning: { checkpointEntries: 20, trailingEntries: 20 } })).nodes;
  for (let round = 0; round < 50; round++) {
    await node.set([...rows(10, "value", `round${round}-`), ...rows(10, null, `round${round - 1}-`)]);
  }
  await node.stop();

  const keys = await withDatabase(node, (database) => database.keys().all());
  assert.ok(keys.length < 20, keys.join(" "));
});
