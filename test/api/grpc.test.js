import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import descriptors from "protobufjs/ext/descriptor/index.js";
import { eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { codeOf, grpcClient } from "../support/grpc.js";
import { skipWithout } from "../support/keys.js";

const { FileDescriptorProto, FileDescriptorSet } = descriptors;

let cluster, node, client;
before(async () => {
  cluster = await startCluster({ nodes: 1 });
  [node] = cluster.nodes;
  client = grpcClient(node.endpoint);
});
after(() => (client?.close(), cluster?.close()));

const untilWaiters = (name, count) =>
  eventually(async () => (await client.call("Show", { name })).waiter_count === count);

test("a client made from the .proto acquires and releases, and gets errors as statuses", async () => {
  const grant = await client.call("Acquire", { name: "db", ttl: "1m" });
  assert.equal(grant.owner, "127.0.0.1");
  await assert.rejects(client.call("Acquire", { name: "db" }), { code: grpc.status.ABORTED });
  assert.equal(await codeOf(client.call("Acquire", { name: "db" })), "busy");
  assert.equal(await codeOf(client.call("Acquire", { name: "db", ttl: "soon" })), "invalid");
  assert.equal(await codeOf(client.call("Acquire", {})), "invalid");
  assert.equal((await client.call("Release", { name: "db", token: grant.token })).released, true);
  const note = "x".repeat(2 ** 20);
  await assert.rejects(client.call("Acquire", { name: "db", note }), { code: grpc.status.RESOURCE_EXHAUSTED });
  assert.equal((await client.call("Status")).role, "leader");
});

test("an idempotency key is metadata", async () => {
  const metadata = { "idempotency-key": randomUUID() };
  const first = await client.call("Acquire", { name: "once" }, metadata);
  assert.equal((await client.call("Acquire", { name: "once" }, metadata)).token, first.token);
});

test("a cancelled waiter leaves the queue, and one that is answered keeps its grant", async () => {
  const { token } = await client.call("Acquire", { name: "queue" });
  const cancelled = client.call("Acquire", { name: "queue", wait: "forever" });
  await untilWaiters("queue", 1);
  const patient = client.call("Acquire", { name: "queue", wait: "forever" });
  await untilWaiters("queue", 2);
  cancelled.cancel();
  await assert.rejects(cancelled, { code: grpc.status.CANCELLED });
  await untilWaiters("queue", 1);
  await client.call("Release", { name: "queue", token });
  assert.equal((await client.call("Release", { name: "queue", token: (await patient).token })).released, true);
});

test("a watch delivers every event of a burst, in order", async () => {
  const watch = client.open("Watch", { prefix: "burst." });
  await eventually(() => watch.messages.length > 0);
  const names = Array.from({ length: 200 }, (_, index) => `burst.${index}`);
  const grants = await Promise.all(names.map((name) => client.call("Acquire", { name })));
  const acquired = () => watch.messages.flatMap((batch) => batch.events).filter((event) => event.type === "acquired");
  await eventually(() => acquired().length >= names.length);
  assert.deepEqual(
    acquired().map((event) => event.fence),
    grants.map((grant) => grant.fence).sort((a, b) => a - b),
  );
  watch.cancel();
  await eventually(async () => /^cleat_watchers 0$/m.test((await node.request("/metrics")).text));
});

test("a stream that leaves its replies unread is cut off", async () => {
  const fields = { blob: { stringValue: "x".repeat(60_000) } };
  await client.call("Create", { name: "large", context: { fields } });
  const stream = client.open("Stream").pause();
  for (let seq = 1; seq <= 600; seq++) {
    await new Promise((resolve) => stream.write({ calls: [{ seq, context: { name: "large" } }] }, resolve));
    if (seq % 10 === 0) await client.call("Exists", { name: "large" });
  }
  stream.resume();
  assert.match((await eventually(() => stream.failure)).message, /RESOURCE_EXHAUSTED.*unread/);
  assert.ok(stream.messages.flatMap((batch) => batch.answers).length < 600);
});

test("the health service answers", async () => {
  const health = client.stubs.at(-1);
  const check = () =>
    new Promise((resolve) => health.Check({ service: "" }, (error, reply) => resolve(error ?? reply)));
  await eventually(async () => (await check()).status === "SERVING");
});

async function reflect(version, ...requests) {
  const home = dirname(createRequire(import.meta.url).resolve("@grpc/reflection/package.json"));
  const definition = loadSync(join(home, `build/proto/grpc/reflection/${version}/reflection.proto`));
  const { ServerReflection } = grpc.loadPackageDefinition(definition).grpc.reflection[version];
  const stub = new ServerReflection(node.endpoint, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const stream = stub.ServerReflectionInfo();
  for (const request of requests) stream.write(request);
  stream.end();
  return stream.toArray().finally(() => stub.close());
}

const SERVICES = ["api.Api", "cleat.v1.Cluster", "cleat.v1.Locks", "grpc.health.v1.Health"];

test("reflection lists the services", async () => {
  for (const version of ["v1", "v1alpha"]) {
    const [{ listServicesResponse }] = await reflect(version, { listServices: "*" });
    assert.deepEqual(listServicesResponse.service.map(({ name }) => name).sort(), SERVICES);
  }
});

const skip = skipWithout("/usr/bin/python3", ["-c", "import grpc_tools"], { mustSucceed: true });
test("protoc accepts the descriptors that reflection gives", { skip }, async () => {
  const replies = await reflect("v1", ...SERVICES.map((fileContainingSymbol) => ({ fileContainingSymbol })));
  const files = replies.flatMap((reply) => reply.fileDescriptorResponse.fileDescriptorProto);
  const file = [...new Map(files.map((bytes) => FileDescriptorProto.decode(bytes)).map((f) => [f.name, f])).values()];
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, "set"), FileDescriptorSet.encode({ file }).finish());
  const program = "import sys, grpc_tools.protoc as protoc; sys.exit(protoc.main(sys.argv))";
  const protoc = ["-c", program, "--descriptor_set_in=set", "--python_out=."];
  execFileSync("/usr/bin/python3", [...protoc, ...file.map(({ name }) => name)], { cwd, stdio: "pipe" });
  assert.match(readFileSync(join(cwd, "cleat_v1_pb2.py"), "utf8"), /AcquireRequest/);
});
