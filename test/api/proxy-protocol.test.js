import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { readProxyHeader } from "../../dist/api/proxy-protocol.js";
import { startCluster } from "../support/cluster.js";

const text = (line) => Buffer.from(`PROXY ${line}\r\n`);

function binary(command, family, body) {
  const bytes = Buffer.from(body.replaceAll(" ", ""), "hex");
  const head = Buffer.from([command, family, bytes.length >> 8, bytes.length & 255]);
  return Buffer.concat([Buffer.from("\r\n\r\n\0\r\nQUIT\n"), head, bytes]);
}

const V6 = "2001 0db8 0000 0000 0000 0000 0000 0009";
/** Each with the source that it gives. */
const HEADERS = [
  [text("TCP4 192.0.2.9 10.0.0.1 50000 7777"), "192.0.2.9"],
  [text("TCP6 2001:db8::9 2001:db8::1 50000 7777"), "2001:db8::9"],
  [text("UNKNOWN"), "unknown"],
  [binary(0x21, 0x31, "00".repeat(216)), "unknown"],
  [binary(0x21, 0x11, "c0000209 0a000001 c350 1e61"), "192.0.2.9"],
  [binary(0x21, 0x11, `c0000209 0a000001 c350 1e61 04 012c ${"00".repeat(300)}`), "192.0.2.9"],
  [binary(0x21, 0x21, `${V6} ${V6} c350 1e61`), "2001:db8::9"],
  [binary(0x20, 0x00, ""), undefined],
  [binary(0x20, 0x11, "c0000209 0a000001 c350 1e61"), undefined],
];
const MALFORMED = [
  text("TCP4 2001:db8::9 10.0.0.1 50000 7777"),
  text("TCP4 192.0.2.9 10.0.0.1 50000"),
  text("TCP4 evil.example 10.0.0.1 50000 7777"),
  text(`UNKNOWN ${"x".repeat(100)}`),
  binary(0x22, 0x11, "c0000209 0a000001 c350 1e61"),
  binary(0x21, 0x21, "c0000209 0a000001 c350 1e61"),
];

let cluster;
before(async () => {
  cluster = await startCluster({ nodes: 1, args: ["--proxy-protocol", "--trusted-proxies", "127.0.0.1"] });
});
after(() => cluster?.close());

/** Gives the reply's body, or undefined if the connection is closed without one. */
async function post(header, path, { from = "127.0.0.1", headers = "", inPieces = false } = {}) {
  const socket = connect({ host: "127.0.0.1", port: cluster.nodes[0].port, localAddress: from, noDelay: true });
  let reply = "";
  socket.on("data", (bytes) => (reply += bytes)).on("error", () => undefined);
  await once(socket, "connect");
  const closed = new Promise((resolve) => socket.on("close", resolve));
  const request = `POST /v1/locks/${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n${headers}\r\n`;
  const bytes = Buffer.concat([header, Buffer.from(request)]);
  for (const piece of inPieces ? [bytes.subarray(0, 3), bytes.subarray(3, header.length)] : []) {
    socket.write(piece);
    await sleep(5);
  }
  socket.write(bytes.subarray(inPieces ? header.length : 0));
  await closed;
  return reply === "" ? undefined : JSON.parse(reply.split("\r\n\r\n")[1]);
}

test("a header is read only once it is whole, and nothing after it is taken", () => {
  for (const [header, source] of HEADERS) {
    for (let length = 1; length < header.length; length++) {
      assert.equal(readProxyHeader(header.subarray(0, length)), undefined);
    }
    const expected = { kind: "present", length: header.length, source };
    assert.deepEqual(readProxyHeader(Buffer.concat([header, Buffer.from("GET /\r\n")])), expected);
  }
  for (const start of ["PRI * HTTP/2.0", "POST /", "\x16\x03"]) {
    assert.deepEqual(readProxyHeader(Buffer.from(start)), { kind: "absent" });
  }
});

test("a damaged header never throws, or claims more bytes than there are", () => {
  const damaged = fc.tuple(fc.constantFrom(...HEADERS), fc.nat(), fc.nat(255)).map(([[header], at, byte]) => {
    const bytes = Buffer.from(header);
    bytes[at % bytes.length] = byte;
    return bytes;
  });
  const isSound = (bytes) => (readProxyHeader(bytes)?.length ?? 0) <= bytes.length;
  fc.assert(fc.property(damaged, isSound), { seed: 1, numRuns: 3000 });
});

test("a trusted proxy's header names the caller, and without one the caller is the proxy", async () => {
  for (const [at, [header, source = "127.0.0.1"]] of HEADERS.entries()) {
    for (const inPieces of [false, true]) {
      assert.equal((await post(header, `${at}${inPieces}/acquire`, { inPieces })).owner, source);
    }
  }
  assert.equal((await post(Buffer.alloc(0), "direct/acquire")).owner, "127.0.0.1");
});

test("a header from anyone else is refused, and a malformed one ends the connection", async () => {
  const refusal = await post(HEADERS[0][0], "forged/acquire", { from: "127.0.0.7" });
  assert.deepEqual([refusal.code, refusal.detail], ["denied", "A PROXY header counts only from trusted_proxies."]);
  for (const header of MALFORMED) assert.equal(await post(header, "forged/acquire"), undefined);
  assert.equal((await post(Buffer.alloc(0), "forged/exists", { from: "127.0.0.7" })).exists, false);
});

test("a caller behind the proxy has neither the proxy's trust nor a local caller's rights", async () => {
  const [[header]] = HEADERS;
  assert.equal((await post(header, "db/acquire", { headers: "X-Forwarded-For: 10.9.9.9\r\n" })).owner, "192.0.2.9");
  for (const proxied of [header, text("UNKNOWN")]) {
    assert.match((await post(proxied, "db/release?force=true")).detail, /do not work through a proxy/);
  }
  assert.equal((await post(Buffer.alloc(0), "db/release?force=true")).released, true);
});
