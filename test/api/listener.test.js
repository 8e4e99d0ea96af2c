import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { eventually, startCluster } from "../support/cluster.js";
import { codeOf, grpcClient } from "../support/grpc.js";

const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const EMPTY_SETTINGS = "\0\0\0\x04\0\0\0\0\0";
const MAX_CONNECTIONS = 40;

let cluster, node;
before(async () => {
  cluster = await startCluster({ nodes: 1, args: ["--max-connections", `${MAX_CONNECTIONS}`] });
  [node] = cluster.nodes;
});
after(() => cluster?.close());

async function open() {
  const socket = connect({ host: "127.0.0.1", port: node.port, noDelay: true });
  socket.received = "";
  socket.setEncoding("latin1").on("data", (text) => (socket.received += text));
  await once(socket, "connect");
  return socket.on("error", () => {});
}

const untilOnlyConnection = () =>
  eventually(async () => /^cleat_connections 1$/m.test((await node.request("/metrics")).text), { timeoutMs: 60_000 });

test("either protocol is recognised when it arrives a byte at a time", async () => {
  const answer = async (text) => {
    const socket = await open();
    for (const byte of text) {
      socket.write(byte, "latin1");
      await sleep(2);
    }
    await eventually(() => socket.received.length > 9);
    socket.destroy();
    return socket.received;
  };
  assert.match(await answer("POST /v1/locks/slow/acquire HTTP/1.1\r\nHost: localhost\r\n\r\n"), /^HTTP\/1\.1 200/);
  assert.equal((await answer(PREFACE + EMPTY_SETTINGS))[3], "\x04");
});

async function sendJunk(starts, numRuns) {
  const chunks = fc.array(fc.uint8Array({ maxLength: 60 }), { maxLength: 3 });
  const cases = fc.tuple(fc.constantFrom(...starts), chunks, fc.constantFrom("end", "destroy", "resetAndDestroy"));
  for (const [start, rest, ending] of fc.sample(cases, { seed: 1, numRuns })) {
    const socket = await open();
    for (const chunk of [Buffer.from(start, "latin1"), ...rest]) await new Promise((done) => socket.write(chunk, done));
    if (!socket.destroyed && !socket.writableEnded) socket[ending]();
  }
}

test("no first bytes harm the node, or leave a connection behind", async () => {
  await sendJunk(["", "PRI", PREFACE, "\x16\x03\x01", "GET /", "POST /v1/locks/", "CONNECT "], 400);
  await untilOnlyConnection();
  assert.doesNotMatch(node.logs(), /"level":"(?:error|fatal)"/);
});

test("no path, query or body is an internal error", async () => {
  const words = [
    "ttl",
    "wait",
    "context",
    "names",
    "claim",
    "token",
    "resources",
    "__proto__",
    "constructor",
    "var.",
    "",
  ];
  const key = fc.constantFrom(...words);
  const body = fc.oneof(fc.dictionary(key, fc.jsonValue()).map(JSON.stringify), fc.json(), fc.string());
  const command = fc.constantFrom("create", "context", "release", "admin", "check", "ls", "update_claim", "toString");
  const cases = fc.tuple(fc.webSegment(), command, key, fc.webQueryParameters(), body);
  for (const [name, verb, queryKey, query, text] of fc.sample(cases, { seed: 1, numRuns: 400 })) {
    const path = `/v1/locks/${name}/${verb}${text.length % 2 ? `?${queryKey}=${query}` : ""}`;
    const { status, body } = await node.request(path, { body: text });
    assert.ok(status === 200 || (status < 500 && body.code), `${status} for ${path} with ${text}`);
  }
});

test("a caller that piles up requests without their replies is cut off, and its waiters leave", async () => {
  await node.request("/v1/locks/piled/acquire", { body: {} });
  const waiters = async () => (await node.request("/v1/locks/piled")).body.waiter_count;
  const acquire = "POST /v1/locks/piled/acquire?wait=forever HTTP/1.1\r\nHost: localhost\r\n\r\n";
  const socket = await open();
  socket.write(acquire.repeat(3));
  await eventually(async () => (await waiters()) === 3);
  socket.write(acquire.repeat(100));
  await eventually(() => socket.destroyed);
  await eventually(async () => (await waiters()) === 0);
});

test("past the connection limit the answer is limit, in either protocol, until there is room", async (t) => {
  await untilOnlyConnection();
  const sockets = [];
  while (sockets.length < MAX_CONNECTIONS + 1) sockets.push(await open());
  const { status, body } = await node.request("/v1/status");
  assert.deepEqual([status, body.code], [429, "limit"]);
  const client = grpcClient(node.endpoint);
  t.after(client.close);
  assert.equal(await codeOf(client.call("Status")), "limit");
  for (const socket of sockets) socket.destroy();
  await eventually(async () => (await codeOf(client.call("Status"))) === "ok");
});

test("a gRPC connection that turns to junk is dropped, by the keepalive if not before", async () => {
  await sendJunk([PREFACE + EMPTY_SETTINGS], 30);
  await untilOnlyConnection();
  assert.doesNotMatch(node.logs(), /"level":"(?:error|fatal)"/);
});
