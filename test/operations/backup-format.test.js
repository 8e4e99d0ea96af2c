import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { decodeBackup, encodeBackup } from "../../dist/backup/format.js";
import { restoreBackup } from "../../dist/backup/restore.js";
import { encode } from "../../dist/statemachine/encoding.js";
import { decode } from "../../dist/statemachine/message-pack.js";
import { temporaryDirectory } from "../support/cluster.js";

const HEADER = { cluster_id: "c", index: 2 ** 52, time_ms: 1_700_000_000_000 };
const FIXTURE = readFileSync(new URL("../fixtures/backup-1.backup", import.meta.url));
const INVALID = { name: "CleatError", code: "invalid" };
const seeded = (numRuns) => ({ seed: 6, numRuns });

async function* inChunks(bytes, size = 4096) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

async function write(records) {
  const chunks = [];
  for await (const chunk of encodeBackup(HEADER, [records])) chunks.push(chunk);
  return Buffer.concat(chunks);
}

async function read(bytes, size) {
  const records = [];
  return { ...(await decodeBackup("It", inChunks(bytes, size), (record) => records.push(record))), list: records };
}

/** A file whose checksums are right whatever its frames hold, made from the documented layout alone. */
function framed(payloads, version = 1) {
  const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
  let file = Buffer.concat([Buffer.from("CLEATBAK"), uint32(version)]);
  for (const payload of [...payloads, ""].map((each) => Buffer.from(each))) {
    file = Buffer.concat([file, uint32(payload.length), payload]);
    file = Buffer.concat([file, createHash("sha256").update(file).digest()]);
  }
  return file;
}

test("any records come back as they were, however the bytes are cut up", async () => {
  const keys = fc.string({ minLength: 1, unit: "grapheme" });
  const tables = fc.uniqueArray(fc.tuple(keys, fc.uint8Array()), { selector: ([key]) => key });
  const property = fc.asyncProperty(tables, fc.integer({ min: 1, max: 99 }), async (table, size) => {
    const records = table.map(([key, value]) => [key, Buffer.from(value)]);
    records.sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    const file = await write(records);
    assert.deepEqual(await read(file, size), { ...HEADER, records: records.length, bytes: file.length, list: records });
  });
  await fc.assert(property, seeded(100));
});

test("no byte of a file can be altered, and it can be cut nowhere, unnoticed", async () => {
  const file = await write([["a", Buffer.from("one")]]);
  for (let at = 0; at < file.length; at += 1) {
    await assert.rejects(read(file.subarray(0, at)), INVALID);
    for (const bit of [0x01, 0x80]) await assert.rejects(read(file.with(at, file[at] ^ bit)), INVALID);
  }
});

test("a real backup with bytes put in, taken out or replaced is refused", async () => {
  const edits = [fc.nat(FIXTURE.length), fc.nat(64), fc.uint8Array({ maxLength: 64 })];
  const property = fc.asyncProperty(...edits, async (at, removed, added) => {
    const file = Buffer.concat([FIXTURE.subarray(0, at), added, FIXTURE.subarray(at + removed)]);
    fc.pre(!file.equals(FIXTURE));
    await assert.rejects(read(file), INVALID);
  });
  await fc.assert(property, seeded(500));
});

test("a whole frame cannot go missing", async () => {
  const chunks = [];
  const batches = ["a", "b", "c"].map((key) => [[key, Buffer.alloc(300_000)]]);
  for await (const chunk of encodeBackup(HEADER, batches)) chunks.push(chunk);
  assert.equal((await read(Buffer.concat(chunks))).records, 3);
  for (const at of chunks.keys()) await assert.rejects(read(Buffer.concat(chunks.toSpliced(at, 1))), INVALID);
});

test("frames with good checksums and any content get a clear answer", async () => {
  const header = fc.oneof(fc.constant(JSON.stringify(HEADER)), fc.json(), fc.string());
  const payload = fc.array(fc.constantFrom(0, 0, 0, 0, 1, 2, 97, 255), { minLength: 1, maxLength: 24 });
  const property = fc.asyncProperty(header, fc.array(payload, { maxLength: 3 }), async (first, rest) => {
    await read(framed([first, ...rest])).catch((error) => assert.equal(error.code, "invalid", error.stack));
  });
  await fc.assert(property, seeded(500));
  assert.equal((await read(framed([JSON.stringify(HEADER), "\0\0\0\x01a\0\0\0\0"]))).records, 1);
  await assert.rejects(read(framed([JSON.stringify(HEADER)], 2)), /has format 2.*newer Cleat/);
  await assert.rejects(read(await write(["b", "a"].map((key) => [key, Buffer.alloc(1)]))), /out of order/);
});

test("records that verify but do not load are refused before anything is written", async () => {
  const { list } = await read(FIXTURE);
  const directory = join(temporaryDirectory(), "data");
  const restore = async (records) =>
    restoreBackup({ subject: "It", chunks: inChunks(await write(records)), directory });
  const newer = encode({ ...decode(list[0][1]), rulesVersion: 1000 });
  await assert.rejects(restore(list.with(0, ["a", newer])), /cannot be loaded.*Upgrade/);
  await assert.rejects(restore([...list, ["y", encode(1)]]), /cannot be loaded.*does not know/);
  await assert.rejects(restore(list.filter(([key]) => !key.startsWith("l"))), /cannot be loaded.*missing/);
  assert.equal(existsSync(directory), false);

  const property = fc.asyncProperty(fc.nat(list.length - 1), fc.uint8Array(), async (at, value) => {
    await restore(list.with(at, [list[at][0], value])).catch((error) => {
      assert.equal(error.code, "invalid", error.stack);
      assert.equal(existsSync(directory), false);
    });
    rmSync(directory, { recursive: true, force: true });
  });
  await fc.assert(property, seeded(100));
});

test("the writer reads only as fast as it is read, and lets go of its source when its reader stops", async () => {
  let [taken, isOpen] = [0, true];
  function* endless() {
    try {
      for (;;) yield [[`k${taken++}`, Buffer.alloc(300_000)]];
    } finally {
      isOpen = false;
    }
  }
  const writer = encodeBackup(HEADER, endless());
  await writer.next();
  await writer.return();
  assert.deepEqual({ taken, isOpen }, { taken: 1, isOpen: false });
});
