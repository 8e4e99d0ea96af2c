// REST over HTTP/2, which is what curl, browsers and proxies choose when a node serves TLS.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, constants } from "node:http2";
import { createConnection } from "node:net";
import { Readable } from "node:stream";
import { after, before, test } from "node:test";
import { decodeBackup } from "../../dist/backup/format.js";
import { CONNECTION_LIMITS } from "../../dist/protocol/limits.js";
import { eventually, startCluster } from "../support/cluster.js";

let cluster, node, session;
before(async () => {
  cluster = await startCluster({ nodes: 1 });
  [node] = cluster.nodes;
  session = connect(node.url);
});
after(() => {
  session?.destroy();
  return cluster?.close();
});

const start = (path, headers) =>
  session.request({ ":method": "POST", ":path": path, ...headers }).on("error", () => {});

async function ask(path, body = "", headers = {}) {
  const stream = start(path, headers);
  if (!stream.writableEnded) stream.end(body);
  const [replyHeaders] = await once(stream, "response");
  const bytes = Buffer.concat(await stream.toArray());
  const isJson = bytes.length > 0 && /json/.test(replyHeaders["content-type"]);
  return { status: replyHeaders[":status"], bytes, body: isJson ? JSON.parse(bytes) : undefined };
}

const get = (path, headers) => ask(path, "", { ":method": "GET", ...headers });
const metricIs = (name, value) =>
  eventually(async () => (await node.request("/metrics")).text.includes(`\n${name} ${value}\n`));

test("commands take a body of unstated length, or none, and fail as they do over HTTP/1.1", async () => {
  const { body: grant } = await ask("/v1/locks/db/acquire", '{"note": "over h2"}');
  assert.deepEqual([grant.note, grant.owner], ["over h2", "127.0.0.1"]);
  assert.equal((await ask("/v1/locks/db/acquire")).status, 409);
  assert.equal((await get("/v1/locks/db")).body.holders[0].fence, grant.fence);
  assert.equal((await ask("/v1/locks/db/acquire", "x".repeat(2 << 20))).status, 413);
  assert.equal((await ask("/v1/locks/db/release", `token=${grant.token}`)).body.released, true);
  assert.equal((await get("/nowhere")).status, 404);
  assert.equal((await get("/", { ":method": "HEAD" })).status, 200);
});

test("a foreign host name or origin is refused", async () => {
  assert.equal((await get("/v1/locks", { ":authority": "evil.example" })).status, 403);
  assert.equal((await get("/v1/locks", { origin: "http://evil.example" })).status, 403);
  assert.equal((await get("/v1/locks", { origin: node.url })).status, 200);
});

test("a body that is cut off is not acted on", async () => {
  for (const code of [constants.NGHTTP2_CANCEL, constants.NGHTTP2_NO_ERROR]) {
    const own = connect(node.url).on("error", () => {});
    const stream = own.request({ ":method": "POST", ":path": "/v1/commands/create" }).on("error", () => {});
    stream.write("acquired=false&name=cut");
    // Its answer shows that the node has read what came before it.
    await once(own.request({ ":path": "/healthz" }).resume(), "end");
    if (code === constants.NGHTTP2_CANCEL) stream.destroy(new Error("cut"));
    else own.destroy();
    await once(stream, "close").catch(() => undefined);
    await ask("/v1/locks/later/create", "if_missing=true&acquired=false");
    assert.equal((await ask("/v1/locks/cut/exists")).body.exists, false);
    own.destroy();
  }
});

test("a waiter and a watcher end with their streams, and leave the connection to others", async () => {
  await ask("/v1/locks/held/acquire");
  const watcher = start("/v1/events?name=held", { ":method": "GET" }).setEncoding("utf8");
  let events = "";
  watcher.on("data", (text) => (events += text));
  await eventually(() => events.includes('"ready"'));
  const waiter = start("/v1/locks/held/acquire?wait=1h").end();
  await eventually(() => events.includes('"queued"'));

  waiter.close(constants.NGHTTP2_CANCEL);
  await eventually(() => events.includes('"left"'));
  watcher.close(constants.NGHTTP2_CANCEL);
  await metricIs("cleat_watchers", 0);
});

test("a backup arrives whole", async () => {
  await ask("/v1/locks/saved/acquire");
  const keys = [];
  await decodeBackup("backup", Readable.from([(await get("/v1/backup")).bytes]), ([key]) => keys.push(key));
  assert.ok(keys.some((key) => key.includes("saved")));
});

test("a request that is reset in the connection's first packet does no harm", async () => {
  const frame = (type, flags, id, payload = Buffer.alloc(0)) =>
    Buffer.concat([Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, id]), payload]);
  const literal = ([name, value]) =>
    Buffer.from([0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)]);
  for (const [method, path] of [
    ["POST", "/v1/locks/reset/acquire"],
    ["GET", "/v1/events"],
    ["GET", "/v1/backup"],
    ["GET", "/nowhere"],
  ]) {
    const headers = { ":method": method, ":scheme": "http", ":authority": "localhost", ":path": path };
    const block = Buffer.concat(Object.entries({ ...headers, expect: "100-continue" }).map(literal));
    const cancel = Buffer.from([0, 0, 0, constants.NGHTTP2_CANCEL]);
    const preface = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    const socket = createConnection(node.port, "127.0.0.1");
    socket.write(Buffer.concat([preface, frame(4, 0, 0), frame(1, 4, 1, block), frame(3, 0, 1, cancel)]));
    await once(socket, "data");
    assert.equal((await get("/readyz")).status, 200);
    socket.destroy();
  }
});

test("a connection that reads no replies gets only so many, and one that reads them gets all", async (t) => {
  const size = (await get("/openapi.json")).bytes.length;
  const room = Math.floor(CONNECTION_LIMITS.unreadHttp2Bytes / size) + 1;
  const deaf = connect(node.url, { settings: { initialWindowSize: 0 } });
  t.after(() => deaf.destroy());
  let resets = 0;
  const streams = Array.from({ length: room + 50 }, () =>
    deaf.request({ ":path": "/openapi.json" }).on("error", () => (resets += 1)),
  );
  await eventually(() => resets >= 40);
  assert.ok(resets <= 50);

  deaf.settings({ initialWindowSize: 65_535 });
  await Promise.allSettled(streams.map((stream) => stream.toArray()));
  assert.equal(Buffer.concat(await deaf.request({ ":path": "/openapi.json" }).toArray()).length, size);
});
