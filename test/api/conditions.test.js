// A node drops no condition in silence, and tells a refused call nothing that is another's.
import assert from "node:assert/strict";
import { test } from "node:test";
import grpc from "@grpc/grpc-js";
import { CLUSTER_SERVICE, LOCKS_SERVICE } from "../../dist/protocol/wire.js";
import { assertOk, recordsOf, startNodes } from "../limits/support/nodes.js";
import { RawStream, secret } from "../limits/support/raw-stream.js";
import { eventually } from "../support/cluster.js";
import { codeOf, grpcClient } from "../support/grpc.js";

/** Field 99, with the number 1. */
const LATER_FIELD = Buffer.from([0x98, 0x06, 1]);
const delimited = (tag, ...parts) => Buffer.concat([Buffer.of(tag, Buffer.concat(parts).length), ...parts]);

test("a field that the node does not know is refused, in every call and at every depth", async (t) => {
  const [node] = await startNodes(t);
  assertOk(await node.post("db", "acquire"));
  const before = recordsOf(node, "lt");
  const client = new grpc.Client(node.endpoint, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  t.after(() => client.close());
  const refusalOf = ({ path }, bytes) =>
    new Promise((resolve) => {
      const call = client.makeServerStreamRequest(path, Buffer.from, Buffer.from, bytes);
      call.on("data", () => resolve("served")).on("error", ({ details }) => resolve(details));
    });

  const forced = LOCKS_SERVICE.Release.requestSerialize({ name: "db", force: true });
  assert.match(await refusalOf(LOCKS_SERVICE.Release, Buffer.concat([forced, LATER_FIELD])), /"field 99"/);
  const { Stream, ...locks } = LOCKS_SERVICE;
  for (const method of [...Object.values(locks), ...Object.values(CLUSTER_SERVICE)]) {
    if (method === CLUSTER_SERVICE.Status) continue;
    const member = { id: "n9", ...(/Add|Update/.test(method.path) && { address: "h:1" }) };
    const known = method.requestSerialize(
      method.path.includes("Cluster") ? member : { name: "db", prefix: "db", claim: { scope: "s" } },
    );
    assert.match(await refusalOf(method, Buffer.concat([known, LATER_FIELD])), /field 99/, method.path);
  }
  const [claimTag] = LOCKS_SERVICE.ReleaseClaim.requestSerialize({ claim: { scope: "s" } });
  const inClaim = delimited(claimTag, delimited(0x0a, Buffer.from("s")), LATER_FIELD);
  assert.match(
    await refusalOf(LOCKS_SERVICE.ReleaseClaim, Buffer.concat([forced.subarray(0, 4), inClaim])),
    /field 99/,
  );

  const stream = await RawStream.open(t, node.endpoint);
  const head = stream.encode([]);
  const [callTag, , ...call] = stream.encode([["release", {}, 50]]).subarray(head.length);
  const [seq, releaseTag] = [Buffer.from(call.slice(0, 2)), call[2]];
  for (const parts of [[delimited(releaseTag, forced, LATER_FIELD)], [delimited(releaseTag, forced), LATER_FIELD]]) {
    stream.answers.clear();
    await stream.write(Buffer.concat([head, delimited(callTag, seq, ...parts)]));
    assert.match((await eventually(() => stream.answers.get(50))).error.message, /"field 99"/);
  }
  await stream.write(Buffer.concat([head, delimited(callTag, seq, delimited(releaseTag, forced)), LATER_FIELD]));
  assert.match((await eventually(() => stream.failure)).message, /field 99/, Stream.path);
  assert.deepEqual(recordsOf(node, "lt"), before);
});

test("a call that reuses the seq of update_claim learns no token, then or when the holder downgrades", async (t) => {
  const [node] = await startNodes(t);
  const claim = { scope: "s" };
  const [holder, other] = [await RawStream.open(t, node.endpoint), await RawStream.open(t, node.endpoint)];
  const [token, lease] = [secret(), secret()];
  await holder.askAll([
    ["open_lease", { lease, ttl: "1h" }],
    ["acquire", { name: "db", token, lease, claim }],
  ]);
  const heard = [];
  other.call.on("data", (batch) => heard.push(batch));

  const seq = other.nextSeq++;
  await other.askAll([["update_claim", { name: "db", claim, version: 1 }, seq]]);
  for (const command of ["acquire", "create", "renew", "downgrade", "confirm"]) {
    const input = { token: secret(), ...(command !== "confirm" && { name: "db" }) };
    assert.equal((await other.askAll([[command, input, seq]]))[0].error.code, "invalid", command);
  }
  assert.equal((await holder.ask("downgrade", { name: "db", token })).reply.mode, "shared");
  await other.ask("exists", { name: "db" });
  assert.ok(!JSON.stringify(heard).includes(token));
  assert.deepEqual(
    heard.flatMap(({ notices }) => notices),
    [],
  );
});

test("a waiter outlives 900 calls that are cancelled at once on its connection", async (t) => {
  const [node] = await startNodes(t);
  const client = grpcClient(node.endpoint);
  t.after(() => client.close());
  const queued = (name, count) => eventually(() => node.member.state.locks.get(name).queue?.size === count);
  const { token } = assertOk(await node.post("db", "acquire"));
  assertOk(await node.post("crowded", "acquire"));
  const waiting = codeOf(client.call("Acquire", { name: "db", wait: "1h" }));
  const calls = Array.from({ length: 900 }, () => client.call("Acquire", { name: "crowded", wait: "1h" }));
  await queued("crowded", 900);
  for (const call of calls) call.cancel();
  await Promise.allSettled(calls);
  await queued("crowded", undefined);
  assertOk(await node.post("db", "release", { token }));
  assert.equal(await waiting, "ok");
});
