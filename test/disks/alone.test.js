// A cluster of one has trouble with its disk, and nobody to get a copy from.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, beforeEach, test } from "node:test";
import { cleat, eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { contentsOf, DAMAGE, Grants, raiseFormat, SMALL_CHECKPOINTS, tearWrite, zeroFrom } from "./damage.js";

let cluster, node, grants, backup, sound;
const original = new Grants();

before(async () => {
  cluster = await startCluster({ nodes: 1, args: SMALL_CHECKPOINTS });
  [node] = cluster.nodes;
  await original.add(node, 25);
  await node.kill();
  await node.start();
  await original.add(node, 3);
  backup = join(cluster.directory, "backup");
  assert.equal((await cleat(["backup", backup], { env: cluster.env })).code, 0);
  await node.kill();
  sound = node.dataDirectory;
});
beforeEach(async () => {
  await node.kill();
  useCopyIn(temporaryDirectory());
  grants = Object.assign(new Grants(), { all: [...original.all] });
});
after(() => cluster.close());

function useCopyIn(directory) {
  node.dataDirectory = join(directory, "data");
  cpSync(sound, node.dataDirectory, { recursive: true });
}

async function assertStops(advice) {
  await assert.rejects(node.start(), ({ message }) => {
    assert.match(message, /ended \([12]\)/);
    assert.ok(message.includes(`The data directory ${node.dataDirectory}`), message);
    assert.match(message, advice);
    assert.doesNotMatch(message, /^\s+at /m, "no stack trace");
    return true;
  });
}

async function assertRecovers() {
  await node.start();
  await grants.assertHeldAt(node);
  await grants.add(node, 1);
}

for (const [damage, inflict] of Object.entries(DAMAGE)) {
  test(`a lone node with ${damage} stops, and says what to do`, async () => {
    inflict(node);
    await assertStops(/damaged store.*restore a backup/);
  });
}

test("the advice works: a supervisor's restart stops too, and a restored backup has the grants", async () => {
  DAMAGE["a flipped byte in its write-ahead file"](node);
  await assertStops(/restore a backup into an empty directory/);
  await assertStops(/restore a backup into an empty directory/);

  node.dataDirectory = temporaryDirectory();
  assert.equal((await cleat(["restore", backup, "--data", node.dataDirectory])).code, 0);
  await assertRecovers();
});

test("a torn write is no damage", async () => {
  tearWrite(node);
  await assertRecovers();
});

test("the advice for a write that may have been acknowledged loses only that, and fences go on rising", async () => {
  const lost = grants.all.pop();
  zeroFrom(node, lost.name);
  await assertStops(/may have been acknowledged.*cleat backup FILE --data.*cleat restore/);

  const file = join(temporaryDirectory(), "saved.backup");
  const saved = await cleat(["backup", file, "--data", node.dataDirectory]);
  assert.match(saved.stdout, /at index \d+ of term \d+/);
  assert.match(saved.stderr, /last write is torn, and was left out/);
  node.dataDirectory = temporaryDirectory();
  assert.equal((await cleat(["restore", file, "--data", node.dataDirectory])).code, 0);
  await assertRecovers();
  assert.ok(grants.all.at(-1).fence > lost.fence);
});

test("a directory of a newer format is left as it is", async () => {
  raiseFormat(node);
  const contents = contentsOf(node);
  await assertStops(/format 2.*Run a newer version/);
  assert.deepEqual(contentsOf(node), contents);
});

/** Acquires until the node goes down. The one request that it had in hand must not have been told yes. */
async function writeUntilItStops() {
  await eventually(async () => (await node.request("/readyz")).status === 200);
  const large = { owner: "o".repeat(1000), note: "n".repeat(1000) };
  const last = await grants.tryToAdd(node, 2000, large).catch((error) => {
    if (error instanceof assert.AssertionError) throw error;
  });
  assert.notEqual(last?.status, 200);
  assert.equal((await node.exited()).code, 1);
}

test("a write that fails stops the node, and no grant that it acknowledged is lost", async () => {
  await node.start({ prelude: "ulimit -f 100" });
  await writeUntilItStops();
  assert.match(node.logs(), /cannot be read or written .*Check the disk/);
  await assertRecovers();
});

test("on a full disk the node stops and says so, and runs again once there is room", async (t) => {
  const disk = temporaryDirectory();
  if (spawnSync("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]).status !== 0) {
    return t.skip("needs the right to mount a tmpfs");
  }
  try {
    useCopyIn(disk);
    await node.start();
    const ballast = join(disk, "ballast");
    assert.throws(() => writeFileSync(ballast, Buffer.alloc(2 << 20)), { code: "ENOSPC" });

    await writeUntilItStops();
    assert.match(node.logs(), /disk that is full. Free some space/);
    await assertStops(/disk that is full/);

    rmSync(ballast);
    await assertRecovers();
  } finally {
    await node.kill();
    spawnSync("umount", [disk]);
  }
});
