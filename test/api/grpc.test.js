import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { eventually, startCluster } from "../support/cluster.js";
import { codeOf, grpcClient } from "../support/grpc.js";

let cluster, node, client;
before(async () => {
  cluster = await startCluster({ nodes: 1 });
  [node] = cluster.nodes;
  client = grpcClient(node.endpoint);
});
after(() => (client?.close(), cluster?.close()));

const untilWaiters = (name, count) => eventually(async () => (await client.call("Show", { name })).waiter_count === count);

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
  const check = () => new Promise((resolve) => health.Check({ service: "" }, (error, reply) => resolve(error ?? reply)));
  await eventually(async () => (await check()).status === "SERVING");
});

test("reflection lists the services, and describes them", async (t) => {
  const home = dirname(createRequire(import.meta.url).resolve("@grpc/reflection/package.json"));
  for (const version of ["v1", "v1alpha"]) {
    const definition = loadSync(join(home, `build/proto/grpc/reflection/${version}/reflection.proto`));
    const { ServerReflection } = grpc.loadPackageDefinition(definition).grpc.reflection[version];
    const stub = new ServerReflection(node.endpoint, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
    t.after(() => stub.close());
    const stream = stub.ServerReflectionInfo();
    stream.write({ listServices: "*" });
    stream.end({ fileContainingSymbol: "cleat.v1.Locks" });
    const [list, files] = await stream.toArray();
    assert.deepEqual(list.listServicesResponse.service.map(({ name }) => name).sort(), [
      "api.Api",
      "cleat.v1.Cluster",
      "cleat.v1.Locks",
      "grpc.health.v1.Health",
    ]);
    assert.ok(files.fileDescriptorResponse.fileDescriptorProto[0].includes("AcquireRequest"));
  }
});
