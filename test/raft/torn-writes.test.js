// What a power cut leaves at the end of the write-ahead file, and the damage that looks like it.
import assert from "node:assert/strict";
import { appendFileSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { readLogFile } from "../../dist/raft/storage/log-file.js";
import { readStoppedStore } from "../../dist/raft/storage/stopped-store.js";
import { startCluster, until } from "./support/replicas.js";
import { Table } from "./support/table.js";

const [HEADER, SECTOR, BLOCK] = [7, 512, 32768];

function writeAheadFile({ options }) {
  const database = join(options.dataDirectory, "raft.db");
  const names = readdirSync(database).filter((name) => name.endsWith(".log"));
  return join(database, names.sort().at(-1));
}

/** Where the record starts that holds this byte. */
const startOf = (bytes, at) => readLogFile(bytes.subarray(0, at)).end;
const lastStart = (bytes) => startOf(bytes, bytes.length - 1);
const zeroEnd = (count) => (bytes) => bytes.fill(0, bytes.length - count);
const flip = (offsetIn) => (bytes) => ((bytes[offsetIn(bytes)] ^= 0x10), bytes);
const harm = (node, inflict) => writeFileSync(writeAheadFile(node), inflict(readFileSync(writeAheadFile(node))));

/** A stopped lone node whose last two writes set `before` and `last`. Each use of `harmed` starts from that again. */
async function stoppedNode(t, last = "x".repeat(600)) {
  const { nodes, root } = await startCluster(t, 1);
  const [node] = nodes;
  for (const [key, value] of Object.entries({ before: "kept", last })) {
    // Not `set`, which may write twice on a slow machine.
    node.replica.forward(Table.encode([[key, value]]));
    await until(() => node.table.rows.has(key));
  }
  await node.stop();
  cpSync(node.options.dataDirectory, join(root, "sound"), { recursive: true });
  async function harmed(inflict) {
    await node.stop();
    rmSync(node.options.dataDirectory, { recursive: true });
    cpSync(join(root, "sound"), node.options.dataDirectory, { recursive: true });
    harm(node, inflict);
    node.logs.length = 0;
    return node;
  }
  return { harmed, last, bytes: readFileSync(writeAheadFile(node)) };
}

for (const [size, value] of [
  ["small write", undefined],
  ["write of several blocks", "x".repeat(2.5 * BLOCK)],
]) {
  test(`a ${size} that has lost only its end is completed, and nothing is lost`, async (t) => {
    const { harmed, last } = await stoppedNode(t, value);
    for (const count of [1, 40, 200]) {
      const node = await (await harmed(zeroEnd(count))).start();
      assert.equal(await node.get("last"), last);
      assert.match(node.logs.join(), /torn by a crash, and has been completed/);
    }
  });

  test(`a ${size} whose sync cannot have returned is dropped, with a warning`, async (t) => {
    const { harmed } = await stoppedNode(t, value);
    for (const inflict of [
      (bytes) => bytes.subarray(0, -40),
      (bytes) => bytes.subarray(0, lastStart(bytes) + 3),
      (bytes) => bytes.subarray(0, Math.min(BLOCK, bytes.length - 1)),
      (bytes) => bytes.fill(0, lastStart(bytes)),
    ]) {
      const node = await (await harmed(inflict)).start();
      assert.deepEqual([await node.get("before"), await node.get("last")], ["kept", undefined], `${inflict}`);
      assert.match(node.logs.join(), /torn by a crash, and has been dropped/);
    }
  });

  test(`a ${size} that may have been synced stops a lone node, and all before it can be saved`, async (t) => {
    const { harmed } = await stoppedNode(t, value);
    const whole = await readStoppedStore((await harmed((bytes) => bytes)).options.dataDirectory, () => {});
    for (const inflict of [
      zeroEnd(600),
      (bytes) => bytes.fill(0, lastStart(bytes) + 100, lastStart(bytes) + 100 + SECTOR),
      (bytes) => bytes.fill(0, lastStart(bytes), lastStart(bytes) + HEADER),
      flip((bytes) => lastStart(bytes) + 5),
      flip((bytes) => bytes.length - 2),
      (bytes) => zeroEnd(40)(flip(() => bytes.length - 600)(bytes)),
    ]) {
      const node = await harmed(inflict);
      const refusal = { kind: "damaged", message: /may have been acknowledged.*cleat backup FILE --data/ };
      await assert.rejects(node.start(), refusal, `${inflict}`);
      const { runs, lacksLastWrite } = await readStoppedStore(node.options.dataDirectory, () => {});
      assert.deepEqual([runs, lacksLastWrite], [whole.runs.slice(0, -1), true]);
      await assert.rejects(node.start(), refusal);
      assert.deepEqual(readdirSync(node.options.dataDirectory).sort(), ["cleat.json", "raft.db"]);
    }
  });
}

test("damage that LevelDB takes for the end of the file does not cost the writes after it", async (t) => {
  const { harmed } = await stoppedNode(t);
  const earlier = (bytes) => startOf(bytes, lastStart(bytes) - 1);
  for (const inflict of [
    flip((bytes) => earlier(bytes) + 5),
    (bytes) => bytes.fill(0, earlier(bytes), earlier(bytes) + HEADER),
  ]) {
    const node = await harmed(inflict);
    await assert.rejects(node.start(), { kind: "damaged", message: /was synced.*restore a backup/ });
    await assert.rejects(
      readStoppedStore(node.options.dataDirectory, () => {}),
      { kind: "damaged" },
    );
  }
});

test("a doubtful record at the end of the manifest has the same way out", async (t) => {
  const node = await (await stoppedNode(t)).harmed((bytes) => bytes);
  const database = join(node.options.dataDirectory, "raft.db");
  const manifest = join(database, readFileSync(join(database, "CURRENT"), "utf8").trim());
  appendFileSync(manifest, readFileSync(manifest).fill(0, 20));

  await assert.rejects(node.start(), { kind: "damaged", message: /cleat backup FILE --data/ });
  const { runs } = await readStoppedStore(node.options.dataDirectory, () => {});
  assert.equal(runs.length, 2);
});

test("no flipped bit and no lost sector passes for an unfinished write, and every cut does", async (t) => {
  const { bytes } = await stoppedNode(t);
  const isRefused = (harmed) => ["doubtful", "damaged"].includes(readLogFile(harmed).tail);
  assert.equal(readLogFile(bytes).tail, "none");
  for (let at = 0; at < bytes.length; at++) {
    assert.ok(isRefused(flip(() => at)(Buffer.from(bytes))), `a flip at ${at}`);
    assert.ok(!isRefused(bytes.subarray(0, at)), `a cut at ${at}`);
    if (at % SECTOR === 0) assert.ok(isRefused(Buffer.from(bytes).fill(0, at)), `zeros from ${at}`);
  }
});

/** Stops the followers first, so that nobody campaigns, and every member's last write is this one. */
async function stopAfterWrite(cluster) {
  const leader = await cluster.leader();
  await leader.set([["before", "kept"]]);
  await leader.set([["last", "x".repeat(600)]]);
  for (const node of cluster.nodes) await node.get("last");
  await until(() => leader.status.members.every(({ matchIndex }) => matchIndex === leader.status.commitIndex));
  for (const node of [...cluster.nodes.filter((each) => each !== leader), leader]) await node.stop();
}

test("a cluster goes on by itself when a power cut has torn the last write of every member", async (t) => {
  const cluster = await startCluster(t, 3);
  await stopAfterWrite(cluster);
  const unfinished = (tear) => (bytes) => Buffer.concat([bytes, tear(bytes.subarray(lastStart(bytes)))]);
  const tears = [zeroEnd(40), unfinished((next) => next.subarray(0, 40)), unfinished(() => Buffer.alloc(300))];
  for (const [at, node] of cluster.nodes.entries()) harm(node, tears[at]);

  await Promise.all(cluster.nodes.map((node) => node.start()));

  for (const node of cluster.nodes) {
    assert.equal((await node.get("last")).length, 600);
    assert.doesNotMatch(node.logs.join(), /set aside/);
  }
});

test("members that may all have lost an acknowledged write do not vote, and their stores can be saved", async (t) => {
  const cluster = await startCluster(t, 3);
  await stopAfterWrite(cluster);
  for (const node of cluster.nodes) harm(node, (bytes) => bytes.fill(0, bytes.lastIndexOf("x".repeat(300))));

  await Promise.all(cluster.nodes.map((node) => node.start()));

  for (const node of cluster.nodes) {
    assert.equal(node.status.role, "joining");
    await node.stop();
    const { runs, lacksLastWrite } = await readStoppedStore(node.options.dataDirectory, () => {});
    assert.ok(lacksLastWrite && runs.some(({ data }) => Buffer.from(data).includes("kept")));
  }
});
