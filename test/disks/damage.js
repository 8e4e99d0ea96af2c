// Ways to harm a stopped node's data directory, and the grants that are to survive them.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "../support/cluster.js";

export const SMALL_CHECKPOINTS = ["--checkpoint-entries", "20", "--trailing-entries", "5"];

function filesOf({ dataDirectory }, pattern) {
  const database = join(dataDirectory, "raft.db");
  const names = readdirSync(database).filter((name) => pattern.test(name));
  assert.ok(names.length > 0, `no file matches ${pattern}`);
  return names.sort().map((name) => join(database, name));
}

const writeAheadFile = (node) => filesOf(node, /\.log$/).at(-1);
const tables = (node) => filesOf(node, /\.ldb$/);

function flip(path, offsetIn) {
  const bytes = readFileSync(path);
  const offset = offsetIn(bytes);
  if (offset >= 0) bytes[offset] ^= 0x04;
  writeFileSync(path, bytes);
}

/** Held by the first grant. Random, so that compression leaves it whole in a table. */
const MARK = randomBytes(24).toString("base64");

export const DAMAGE = {
  "a flipped byte in its write-ahead file": (node) => flip(writeAheadFile(node), () => 30),
  "a flipped byte in its tables": (node) => {
    for (const table of tables(node)) flip(table, (bytes) => bytes.lastIndexOf(MARK.slice(8, 24)));
  },
  "truncated tables": (node) => tables(node).forEach((table) => truncateSync(table, statSync(table).size >> 1)),
  "missing tables": (node) => tables(node).forEach((table) => rmSync(table)),
  "a missing write-ahead file": (node) => rmSync(writeAheadFile(node)),
  "a missing CURRENT file": (node) => rmSync(filesOf(node, /^CURRENT$/)[0]),
};

/** What a power cut leaves: the start of a record that was never synced, and so never acknowledged. */
export function tearWrite(node) {
  appendFileSync(writeAheadFile(node), readFileSync(writeAheadFile(node)).subarray(0, 40));
}

/** Zeroes the file from this text on, so that the write that holds it can be neither read nor completed. */
export function zeroFrom(node, text) {
  const bytes = readFileSync(writeAheadFile(node));
  writeFileSync(writeAheadFile(node), bytes.fill(0, bytes.lastIndexOf(text)));
}

/** Loses writes that were acknowledged, in a way that looks like a torn write. */
export function loseLastWrites(node) {
  truncateSync(writeAheadFile(node), statSync(writeAheadFile(node)).size >> 2);
}

export function raiseFormat({ dataDirectory }) {
  const path = join(dataDirectory, "cleat.json");
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, "utf8")), format: 2 }));
}

/** Every file's bytes, but for LevelDB's diary. */
export function contentsOf({ dataDirectory }) {
  const paths = readdirSync(dataDirectory, { recursive: true }).filter((path) => !/LOG(\.old)?$/.test(path));
  const files = paths.filter((path) => statSync(join(dataDirectory, path)).isFile());
  return Object.fromEntries(files.map((path) => [path, readFileSync(join(dataDirectory, path), "base64")]));
}

/** The grants that a cluster has acknowledged. */
export class Grants {
  all = [];

  /** Resolves with the last response, which is a refusal if one came. */
  async tryToAdd(node, count, keys) {
    let response;
    for (let added = 0; added < count; added++) {
      const body = { note: this.all.length === 0 ? MARK : "", ...keys };
      response = await node.request(`/v1/locks/${randomBytes(8).toString("hex")}/acquire`, { body });
      if (response.status !== 200) break;
      assert.ok(response.body.fence > (this.all.at(-1)?.fence ?? 0), "fences go on rising");
      this.all.push(response.body);
    }
    return response;
  }

  async add(node, count, keys) {
    const response = await this.tryToAdd(node, count, keys);
    assert.equal(response.status, 200, response.text);
  }

  /** A node answers a read from its own copy, once that is known to be up to date. */
  async assertHeldAt(node) {
    await eventually(async () => (await node.request("/readyz")).status === 200);
    for (const { name, token, fence } of this.all) {
      const { body, text } = await node.request(`/v1/locks/${name}/check`, { body: { token } });
      assert.equal(body.holder?.fence, fence, text);
    }
  }
}
