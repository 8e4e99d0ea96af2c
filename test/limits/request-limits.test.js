import assert from "node:assert/strict";
import { test } from "node:test";
import { REQUEST_LIMITS } from "../../dist/protocol/limits.js";
import { codeOf, grpcClient } from "../support/grpc.js";
import { assertOk, assertRefused, startNodes } from "./support/nodes.js";
import { RawStream, secret } from "./support/raw-stream.js";

const { textBytes, durationMs, requestBytes, namesPerAcquire, valuesPerRead, resources } = REQUEST_LIMITS;
const { contextDepth, pageSize, listingBytes, callsPerBatch } = REQUEST_LIMITS;

const words = (count, stem) => Array.from({ length: count }, (_, index) => `${stem}${index}`);
const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
/** Two bytes a letter, so that a bound on letters would not pass for one on bytes. */
const textOf = (bytes) => "é".repeat(bytes >> 1) + "x".repeat(bytes & 1);

/** Each makes a request of a given size. */
const BOUNDS = {
  name: [textBytes, (size) => ["acquire", { name: textOf(size) }]],
  owner: [textBytes, (size) => ["acquire", { owner: textOf(size) }]],
  note: [textBytes, (size) => ["acquire", { note: textOf(size) }]],
  "claim.holder": [textBytes, (size) => ["acquire", { claim: { scope: "s", holder: textOf(size) } }]],
  ttl: [durationMs, (size) => ["acquire", { ttl: `${size}ms` }]],
  wait: [durationMs, (size) => ["acquire", { wait: `${size}ms` }]],
  names: [namesPerAcquire, (size) => ["acquire", { names: words(size - 1, `of-${size}-`) }]],
  holding: [namesPerAcquire, (size) => ["acquire", { holding: words(size, "token") }]],
  get_values: [valuesPerRead, (size) => ["context", { name: "plain", get_values: words(size, "v") }]],
  resources: [resources, (size) => ["create", { resources: size }]],
  "context nesting": [contextDepth, (size) => ["create", { context: { v: nested(size) } }]],
  "context bytes": [64 * 1024, (size) => ["create", { context: { v: "x".repeat(size - 'v""'.length) } }]],
};

test("a request at a bound is served, and one past it is refused whole", async (t) => {
  const [node] = await startNodes(t);
  const grpc = grpcClient(node.endpoint);
  t.after(() => grpc.close());
  assertOk(await node.post("plain", "create"));

  for (const [subject, [bound, requestOf]] of Object.entries(BOUNDS)) {
    await t.test(subject, async () => {
      const send = (size) => node.post(subject, ...requestOf(size));
      const [key] = subject.split(" ");
      await assertRefused(node, () => send(bound + 1), 413, new RegExp(`^${key} is over the limit of`));
      const [command, keys] = requestOf(bound + 1);
      // The test's own client cannot write a Struct.
      if (key !== "context") assert.equal(await codeOf(grpc.call(command, { name: subject, ...keys })), "limit");
      assertOk(await send(bound));
    });
  }

  await t.test("until", async () => {
    const until = new Date(Date.now() + 2 * durationMs).toISOString();
    await assertRefused(node, () => node.post("until", "acquire", { until }), 413, /10 years/);
  });

  await t.test("values and parts", async () => {
    const { values, formParts } = REQUEST_LIMITS;
    const send = (body, headers) => node.request("/v1/locks/values/create", { body, headers });
    const part = (n) => `--b\r\nContent-Disposition: form-data; name="v${n}"\r\n\r\n1\r\n`;
    const sendForm = (count) =>
      send(`${words(count, "").map(part).join("")}--b--\r\n`, { "content-type": "multipart/form-data; boundary=b" });
    await assertRefused(node, () => send({ v: Array(values).fill(0) }), 413, /70000 values/);
    await assertRefused(node, () => send("v=1&".repeat(values + 1)), 413, /70000 values/);
    await assertRefused(node, () => sendForm(formParts + 1), 413, /1000 parts/);
    assertOk(await sendForm(formParts));
    const form = new FormData();
    form.set("sql", "-- a comment\n".repeat(2 * formParts));
    assert.equal(
      (await fetch(`http://${node.endpoint}/v1/locks/sql/create`, { method: "POST", body: form })).status,
      200,
    );
    // The fullest context fits, and punctuation within text does not count.
    assertOk(await node.post("most", "create", { v: Array(32_767).fill(0) }));
    assertOk(
      await node.post("text", "create", { v: '\\",[{'.repeat(9000), owner: ",".repeat(1000), note: ",".repeat(1000) }),
    );
    assert.equal(await codeOf(grpc.call("Acquire", { name: "many", names: Array(300_000).fill("a") })), "limit");
  });

  await t.test("the whole request", async () => {
    const send = (size, headers) => node.request("/v1/locks/big/acquire", { body: "{}".padEnd(size), headers });
    const keepAlive = { connection: "keep-alive" };
    await assertRefused(node, () => send(requestBytes + 1, keepAlive), 413, /1048576 bytes/);
    const chunked = { ...keepAlive, "transfer-encoding": "chunked" };
    await assertRefused(node, () => send(requestBytes + 1, chunked), 413, /1048576 bytes/);
    await assert.rejects(grpc.call("Acquire", { name: "x".repeat(requestBytes) }), /RESOURCE_EXHAUSTED/);
    assertOk(await send(requestBytes));
  });

  await t.test("a page", async () => {
    assertOk(await node.request(`/v1/locks?limit=${pageSize}`));
    assert.match((await node.request(`/v1/locks?limit=${pageSize + 1}`)).body.detail, /from 1 to 1000/);
  });
});

test("a batch of a great many empty calls is refused whole, not call by call", async (t) => {
  const [node] = await startNodes(t);
  const stream = await RawStream.open(t, node.endpoint);
  const answers = await stream.askAll(Array(callsPerBatch).fill(["exists", { name: "db" }]));
  assert.ok(answers.every((answer) => answer.reply.exists === false));

  const emptyCall = Buffer.from([0x1a, 0]);
  await stream.write(Buffer.concat([stream.encode([["create", { name: "db" }]]), Buffer.alloc(1_000_000, emptyCall)]));
  await assert.rejects(stream.ask("exists", { name: "db" }), { code: "limit", message: /4096 calls/ });
  assert.equal(stream.answers.has(0), false);
  assert.equal(node.member.stats().locks, 0);
});

test("a long list of holders, waiters or tokens is cut short, and says so", async (t) => {
  const [node] = await startNodes(t);
  const stream = await RawStream.open(t, node.endpoint);
  const lease = secret();
  await stream.ask("open_lease", { lease, ttl: "1h" });
  const terms = { name: "db", lease, owner: "o".repeat(textBytes), note: "n".repeat(textBytes) };
  for (const more of [{ mode: "shared" }, { wait: "1h" }].flatMap((keys) => Array(3).fill(keys))) {
    await stream.askAll(Array.from({ length: 300 }, () => ["acquire", { ...terms, ...more, token: secret() }]));
  }

  const detail = assertOk(await node.request("/v1/locks/db"));
  assert.deepEqual([detail.holder_count, detail.waiter_count], [900, 900]);
  const { tokens, more_tokens } = assertOk(await node.post("db", "admin", { list_tokens: true }));
  assert.equal(tokens.length + more_tokens, 1800);
  for (const list of [detail.holders, detail.waiters, tokens]) {
    assert.equal(Math.round(JSON.stringify(list).length / listingBytes), 1);
  }
});

test("a refusal, which every replica remembers, stays small however much its holder has", async (t) => {
  const [node] = await startNodes(t);
  assertOk(await node.post("pool", "create", { resources, acquired: false }));
  assert.equal(assertOk(await node.post("pool", "acquire", { resources })).slots.length, resources);

  const refusal = await node.post("pool", "acquire");
  assert.equal(refusal.body.holders[0].resources, resources);
  assert.ok(refusal.text.length < 1000);
});
