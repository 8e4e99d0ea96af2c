import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { gzipSync } from "node:zlib";
import { decodeBackup, encodeBackup } from "../../dist/backup/format.js";
import { connect } from "../../dist/client/index.js";
import { eventually, freePort, spawnCleat, startCluster, temporaryDirectory } from "../support/cluster.js";
import { grpcClient } from "../support/grpc.js";
import { pemKey } from "../support/keys.js";
import { fail, startRestored, succeed, wipe } from "./support/commands.js";
import { startLoad } from "./support/load.js";

const scratch = (name = "locks.backup") => join(temporaryDirectory(), name);
const acquire = async (node, name, body = {}) => (await node.request(`/v1/locks/${name}/acquire`, { body })).body;

let cluster, locks, options;
before(async () => {
  cluster = await startCluster();
  locks = connect({ endpoints: cluster.endpoints });
  options = { env: cluster.env };
});
after(async () => {
  await locks.close();
  await cluster.close();
});

test("a backup taken from a follower under load restores grants, settings and history", async (t) => {
  const load = await startLoad(cluster.endpoints);
  t.after(() => load.close());
  const file = scratch();
  const [follower] = await cluster.followers();
  const grant = await locks.create("gpu", { resources: 3, ttl: "1h", owner: "zoë", context: { rack: "b2" } });
  await locks.withLock("past", { owner: "earlier" }, () => undefined);
  await succeed(["backup", file, "--endpoints", follower.endpoint]);
  await load.finish();
  assert.equal(fs.statSync(file).mode & 0o777, 0o600);
  assert.deepEqual(fs.readdirSync(join(file, "..")), ["locks.backup"]);

  const node = await startRestored(t, file);
  const { available, holders, context } = (await node.request("/v1/locks/gpu")).body;
  assert.deepEqual([available, holders[0].owner, holders[0].fence, context.rack], [2, "zoë", grant.fence, "b2"]);
  assert.equal((await node.request("/v1/locks/past")).body.context.last_owner, "earlier");
  await succeed(["release", "gpu", grant.token, "--endpoints", node.endpoint]);
  assert.notEqual((await node.status()).cluster_id, (await follower.status()).cluster_id);
});

test("fences exceed those issued after the backup, and those of an earlier restore of it", async (t) => {
  const file = scratch();
  await succeed(["backup", file], options);
  const later = await acquire(cluster.nodes[0], "fenced");
  const first = await acquire(await startRestored(t, file), "fenced");
  const second = await acquire(await startRestored(t, file), "fenced");
  assert.ok(later.fence < first.fence && first.fence < second.fence, `${[later.fence, first.fence, second.fence]}`);
  assert.ok(Number.isSafeInteger(second.fence));
});

test("fences rise even if the old cluster's indexes ran ahead of the clock", async (t) => {
  const file = scratch();
  const index = (Date.now() + 86_400_000) * 1000;
  await fs.promises.writeFile(file, encodeBackup({ cluster_id: "old", index, time_ms: Date.now() - 60_000 }, []));
  const { fence } = await acquire(await startRestored(t, file), "fenced");
  assert.ok(fence > index + 60 * 1e6);
});

test("a quarantine refuses and queues acquires, through a restart, until it ends", async (t) => {
  const file = scratch();
  await succeed(["backup", file], options);
  const long = await startRestored(t, file, "--quarantine", "1h");
  await long.kill();
  await long.start();
  assert.match((await acquire(long, "new")).detail, /quarantine/);
  const short = await startRestored(t, file, "--quarantine=1s");
  assert.ok((await acquire(short, "new", { wait: "1m" })).token);

  const patient = connect({ endpoints: cluster.endpoints, ttl: "7m" });
  t.after(() => patient.close());
  await patient.withLock("patient", () => succeed(["backup", file], options));
  const reply = await succeed(["restore", "--quarantine", file, "--data", scratch("data"), "--json"]);
  assert.equal(JSON.parse(reply).quarantine_ms, 7 * 60_000);
});

test("a client that outlives its cluster is told of its loss, and keeps alive nothing from the backup", async (t) => {
  const old = await startCluster({ nodes: 1 });
  const client = connect({ endpoints: old.endpoints, ttl: "4s" });
  t.after(() => client.close().finally(() => old.close()));
  const [node] = old.nodes;
  const file = scratch();
  const [kept, released] = [await client.acquire("kept"), await client.acquire("released")];
  await succeed(["backup", file], { env: old.env });
  await released.release();
  const unknown = await client.acquire("unknown");
  const restored = scratch("data");
  await succeed(["restore", file, "--data", restored]);
  await node.kill();
  node.dataDirectory = restored;
  await node.start();

  await eventually(() => kept.signal.aborted && unknown.signal.aborted);
  assert.ok((await client.acquire("released", { wait: "1m" })).fence > unknown.fence);
});

test("REST, gRPC and standard output give files that restore, also from standard input", async () => {
  const [node] = cluster.nodes;
  const response = await fetch(`${node.url}/v1/backup`);
  assert.equal(response.headers.get("cache-control"), "no-store");
  const client = grpcClient(node.endpoint);
  const stream = client.open("Backup", {});
  await once(stream, "end").finally(() => client.close());
  const piped = scratch();
  const descriptor = fs.openSync(piped, "w");
  assert.equal((await spawnCleat(["backup", "-"], { ...options, stdio: ["ignore", descriptor, 2] }).done).code, 0);
  fs.closeSync(descriptor);

  const overGrpc = Buffer.concat(stream.messages.map(({ data }) => data));
  for (const input of [Buffer.from(await response.arrayBuffer()), overGrpc, fs.readFileSync(piped)]) {
    assert.match(await succeed(["restore", "-", "--data", scratch("data")], { input }), /^Restored [1-9]\d* locks/);
  }
});

test("a bad file, directory or flag gets one clear error, and nothing is written", async () => {
  const [file, bad, data] = [scratch(), scratch(), scratch("data")];
  await succeed(["backup", file], options);
  const bytes = fs.readFileSync(file);
  for (const [content, message] of [
    ["", /is empty/],
    ["some other file", /is not a Cleat backup/],
    [gzipSync(bytes), /gunzip/],
    [bytes.subarray(0, -1), /is cut short/],
    [bytes.with(200, bytes[200] ^ 1), /fails its checksum/],
  ]) {
    fs.writeFileSync(bad, content);
    await fail(["restore", bad, "--data", data], 2, message);
  }
  await fail(["restore", `${bad}.missing`, "--data", data], 2, /Cannot read .*no such file/);
  await fail(["restore", file, "--data", data, "--quarantine=soon"], 2, /quarantine must be a duration/);
  await fail(["restore", file], 2, /--data DIR/);
  await fail(["backup", join(data, "file")], 2, /Cannot write .*no such file/, options);
  assert.equal(fs.existsSync(data), false);
  await fail(["restore", file, "--data", join(file, "..")], 2, /is not empty/);
  await fail(["backup", join(file, "..")], 2, /not a regular file/, options);
  await fail(["backup", file, "--data", join(bad, "..")], 2, /holds no store/);
  await fail(["backup", file, "--data", cluster.nodes[0].dataDirectory], 2, /in use by another process/);
  await fail(["backup", file, "--endpoints", `127.0.0.1:${await freePort()}`], 4, /No node answered/);
  assert.deepEqual(fs.readdirSync(join(file, "..")), ["locks.backup"]);
  assert.deepEqual(fs.readFileSync(file), bytes);
});

test("a backup is an admin action", async (t) => {
  const directory = temporaryDirectory();
  const [archivist, operator] = [pemKey(directory, "archivist"), pemKey(directory, "operator")];
  const admin_policies = [
    { keys: archivist.publicFile, commands: "backup" },
    { keys: operator.publicFile, commands: "member" },
  ];
  const guarded = await startCluster({
    nodes: 1,
    config: JSON.stringify({ peer_secret: "s", service: { admin_policies } }),
  });
  t.after(() => guarded.close());
  const [file, env] = [scratch(), guarded.env];
  assert.equal((await guarded.nodes[0].request("/v1/backup")).status, 403);
  await fail(["backup", file], 3, /No admin policy allows backup/, { env });
  await fail(["backup", file, "--key", operator.file], 3, /No admin policy allows backup/, { env });
  assert.deepEqual(fs.readdirSync(join(file, "..")), []);
  await succeed(["backup", file, "--key", archivist.file], { env });
});

test("readers that stall hold up nobody, are bounded, and get the state as it was when they asked", async (t) => {
  const large = await startCluster({ nodes: 1 });
  const client = connect({ endpoints: large.endpoints });
  t.after(() => client.close().finally(() => large.close()));
  const [node] = large.nodes;
  // Far more than the buffers of a socket hold.
  const context = { filler: "x".repeat(60_000) };
  for (let batch = 0; batch < 10; batch += 1) {
    await Promise.all(
      Array.from({ length: 40 }, (_, at) => client.create(`${batch}-${at}`, { acquired: false, context })),
    );
  }
  const open = async () => (await once(http.get(`${node.url}/v1/backup`, { agent: false }), "response"))[0];
  const [slow, cut, ...gone] = await Promise.all([open(), open(), open(), open()]);
  assert.equal((await node.request("/v1/backup")).body.code, "limit");
  await client.create("zz-later", { acquired: false });

  for (const response of gone) response.destroy();
  await eventually(async () => (await open()).destroy().statusCode === 200);
  const names = [];
  await decodeBackup("It", slow, ([key]) => key.startsWith("l") && names.push(key));
  assert.equal(names.length, 400);
  await client.close();
  assert.deepEqual(await node.kill("SIGTERM"), { code: 0, signal: null });
  await assert.rejects(cut.toArray(), { code: "ECONNRESET" });
});

test("after a majority is lost, a survivor's directory brings back all that it had, into a full cluster", async (t) => {
  const lost = await startCluster();
  t.after(() => lost.close());
  const [file, env] = [scratch(), lost.env];
  const survivor = (await lost.followers())[0];
  const others = lost.nodes.filter((node) => node !== survivor);
  const early = await acquire(survivor, "early");
  // This forces a checkpoint, so that one grant is in the saved state and the other in the log alone.
  await succeed(["backup", file, "--endpoints", survivor.endpoint]);
  const late = await acquire(survivor, "late");
  await survivor.kill("SIGTERM");
  for (const node of others) await node.kill();
  for (const node of others) wipe(node);
  await survivor.start();
  await eventually(async () => (await survivor.status()).leader === null);

  const interrupted = spawnCleat(["backup", file], { env });
  await eventually(() => fs.readdirSync(join(file, "..")).length === 2);
  interrupted.child.kill("SIGINT");
  assert.equal((await interrupted.done).code, 130);
  assert.deepEqual(fs.readdirSync(join(file, "..")), ["locks.backup"]);
  await fail(["backup", file], 4, /No majority.*--data DIR/, { env });

  await survivor.kill("SIGTERM");
  await succeed(["backup", file, "--data", survivor.dataDirectory]);
  wipe(survivor);
  await succeed(["restore", file, "--data", survivor.dataDirectory]);
  await Promise.all(lost.nodes.map((node) => node.start()));
  for (const node of others) await succeed(["member", "add", node.id, node.peerAddress], { env });
  await eventually(async () => (await survivor.status()).members.every(({ role }) => role !== "learner"));
  await lost.ready();
  await survivor.kill("SIGTERM");
  for (const { name, token } of [early, late]) await succeed(["check", name, token], { env });
  assert.ok((await acquire(others[0], "next")).fence > late.fence);
});
