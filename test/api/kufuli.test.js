import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { grpcClient, PROTO } from "../support/grpc.js";
import { skipWithout } from "../support/keys.js";

const PYTHON = "/usr/bin/python3";
const TIMEOUT = "Error: timeout while trying to acquire lock";
const OK = { success: true, error: "" };

let hasty, patient;
before(async () => {
  const config = "max_retries: 2\nretry_delay: 100ms\nmax_lock_span: 1h\ndefault_cleanup_delay: 5s\n";
  hasty = await startCluster({ nodes: 1, config });
  patient = await startCluster({ config: "max_retries: 120\nmax_lock_span: 1h\n" });
});
after(() => Promise.all([hasty?.close(), patient?.close()]));

function kufuli(t, node) {
  const client = grpcClient(node.endpoint);
  t.after(client.close);
  const call = (method) => (resource, serviceID) => client.call(method, { resource, serviceID });
  return { lock: call("RequestLock"), release: call("ReleaseLock"), stub: client.stubs[0] };
}

test("it refuses as Kufuli does, in the same words", async (t) => {
  const { lock, release } = kufuli(t, hasty.nodes[0]);
  assert.deepEqual(await release("disk", "a"), { success: false, error: "Error: Could not release resource disk" });
  assert.deepEqual(await lock("disk", "a"), OK);
  assert.deepEqual(await lock("disk", "b"), { success: false, error: TIMEOUT });
  assert.equal((await lock("disk", "a")).error, TIMEOUT);
  for (const stranger of ["b", ""]) assert.equal((await release("disk", stranger)).success, false);
  assert.deepEqual(await release("disk", "a"), OK);
  assert.equal((await release("disk", "a")).success, false);
});

test("its replies are Kufuli's bytes", async (t) => {
  const { stub } = kufuli(t, hasty.nodes[0]);
  const same = (bytes) => bytes;
  const request = Buffer.from("\x0a\x03raw\x12\x01a");
  const call = () => promisify(stub.makeUnaryRequest).call(stub, "/api.Api/RequestLock", same, same, request);
  assert.deepEqual(await call(), Buffer.from([0x08, 0x01]));
  assert.deepEqual(await call(), Buffer.from([0x12, TIMEOUT.length, ...Buffer.from(TIMEOUT)]));
});

test("a name is one lock through every interface, and a token's grant cannot be released by name", async (t) => {
  const [node] = hasty.nodes;
  const { lock, release } = kufuli(t, node);
  await lock("theirs", "a");
  const { code, holders } = (await node.request("/v1/locks/theirs/acquire", { body: {} })).body;
  assert.deepEqual([code, holders[0].owner], ["busy", "a"]);
  assert.ok(Math.abs(Date.parse(holders[0].expires_at) - Date.parse(holders[0].acquired_at) - 3_600_000) < 5000);
  await node.request("/v1/locks/ours/acquire", { body: { owner: "a" } });
  assert.equal((await lock("ours", "a")).error, TIMEOUT);
  assert.equal((await release("ours", "a")).success, false);
});

test("a holder and a waiter ride out the leader's death", async (t) => {
  const leader = await patient.leader();
  const followers = await patient.followers();
  const [first, second] = followers.map((node) => kufuli(t, node));
  assert.deepEqual(await first.lock("disk", "a"), OK);
  const waiting = second.lock("disk", "b");
  await eventually(async () => (await leader.request("/v1/locks/disk")).body.waiter_count === 1);
  await leader.kill();
  assert.deepEqual(await first.release("disk", "a"), OK);
  assert.deepEqual(await waiting, OK);
  assert.deepEqual(await first.release("disk", "b"), OK);
});

const skip = skipWithout(PYTHON, ["-c", "import grpc, grpc_tools"], { mustSucceed: true });
test("a Python client generated from the .proto locks and releases", { skip }, async () => {
  const cwd = temporaryDirectory();
  const python = (...args) => promisify(execFile)(PYTHON, args, { cwd });
  await python("-m", "grpc_tools.protoc", `-I${PROTO}kufuli`, "--python_out=.", "--grpc_python_out=.", "api.proto");
  const program = `
import sys, grpc, api_pb2, api_pb2_grpc
stub = api_pb2_grpc.ApiStub(grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]))
for call, who in [(stub.RequestLock, "a"), (stub.RequestLock, "b"), (stub.ReleaseLock, "a")]:
    reply = call(api_pb2.Request(resource="python", serviceID=who))
    print(reply.success, reply.error)`;
  const { stdout } = await python("-c", program, hasty.nodes[0].endpoint);
  assert.equal(stdout, `True \nFalse ${TIMEOUT}\nTrue \n`);
});
