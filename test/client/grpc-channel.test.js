// The client's own gRPC, against servers that are not a healthy node.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http2";
import { test } from "node:test";
import { promisify } from "node:util";
import { connect } from "../../dist/client/index.js";
import { frame, Unframer } from "../../dist/runtime/framing.js";
import { GrpcTransport } from "../../dist/client/grpc/transport.js";
import { CLUSTER_SERVICE, LOCKS_SERVICE } from "../../dist/protocol/wire.js";
import { cleat, eventually } from "../support/cluster.js";

const GRPC = { "content-type": "application/grpc" };
const STATUS = frame(CLUSTER_SERVICE.Status.responseSerialize({ id: "n1" }));

async function serve(t, handle) {
  const sessions = new Set();
  const server = createServer().on("stream", (stream) => handle(stream.on("error", () => undefined).resume()));
  server.on("session", (session) => sessions.add(session.on("close", () => sessions.delete(session))));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const endpoint = `127.0.0.1:${server.address().port}`;
  const transport = new GrpcTransport([endpoint]);
  t.after(() => {
    transport.close();
    for (const session of sessions) session.destroy();
    server.close();
  });
  const status = (signal = new AbortController().signal) => transport.cluster(endpoint, "Status", {}, signal);
  return { transport, endpoint, sessions, status };
}

function answer(stream, body, trailers = { "grpc-status": "0" }) {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.on("wantTrailers", () => stream.sendTrailers(trailers)).end(body);
}

test("messages come out whole wherever the bytes are cut", () => {
  const messages = ["", "a", "x".repeat(300), ""].map((text) => Buffer.from(text));
  const bytes = Buffer.concat(messages.map(frame));
  for (let size = 1; size <= bytes.length; size++) {
    const seen = [];
    const unframer = new Unframer((message) => seen.push(message));
    for (let at = 0; at < bytes.length; at += size) assert.ok(unframer.add(bytes.subarray(at, at + size)));
    assert.deepEqual(seen, messages);
  }
});

const only = (headers) => (stream) => stream.respond(headers, { endStream: true });
const FAULTS = {
  "a node's refusal": [
    only({ ...GRPC, "grpc-status": "8", "grpc-message": "d%C3%A9j%C3%A0 100%", "cleat-code": "limit" }),
    { code: "limit", message: "déjà 100%" },
  ],
  "a refusal with a code of a later release": [
    only({ ...GRPC, "grpc-status": "8", "grpc-message": "Over quota.", "cleat-code": "quota" }),
    { code: "quota", message: "Over quota." },
  ],
  "a proxy's refusal in gRPC": [only({ ...GRPC, "grpc-status": "16" }), { code: "denied" }],
  "a proxy's refusal in HTTP": [only({ ":status": 403 }), { code: "denied", message: /HTTP 403/ }],
  "a proxy's error page": [
    (stream) => (stream.respond({ ":status": 502, "content-type": "text/html" }), stream.write("<html>")),
    { code: "unavailable", message: /HTTP 502/ },
  ],
  "a reply with no status": [(stream) => (stream.respond(GRPC), stream.end(STATUS)), { code: "unavailable" }],
  "a reply and then an error": [(stream) => answer(stream, STATUS, { "grpc-status": "13" }), { code: "unavailable" }],
  "a connection that is cut": [(stream) => stream.session.destroy(), { code: "unavailable" }],
  "a compressed reply": [(stream) => answer(stream, Buffer.from([1, 0, 0, 0, 0])), { message: /not plain gRPC/ }],
  "a reply that is no protobuf": [(stream) => answer(stream, frame(Buffer.from([10, 9]))), { message: /be read/ }],
};

for (const [name, [handle, expected]] of Object.entries(FAULTS)) {
  test(`${name} fails a call, and fails a stream`, async (t) => {
    const { transport, endpoint, status } = await serve(t, handle);
    await assert.rejects(status(), expected);
    const failure = new Promise((_, failed) => transport.link(endpoint, { received() {}, failed }));
    await assert.rejects(failure, expected);
  });
}

test("the command line prints an answer whose code it does not know, and exits 3", async (t) => {
  const { Stream } = LOCKS_SERVICE;
  const { endpoint } = await serve(t, (stream) => {
    stream.respond(GRPC);
    const unframer = new Unframer((message) => {
      const answers = Stream.requestDeserialize(message).calls.map(({ seq, command }) =>
        /^(open|close)_/.test(command)
          ? { seq, command, reply: { client: "c" } }
          : { seq, error: { code: "quota", message: "Over quota." } },
      );
      stream.write(
        frame(Stream.responseSerialize({ member: "n", leader: "n", rulesVersion: 3, answers, notices: [] })),
      );
    });
    stream.on("data", (bytes) => unframer.add(bytes));
  });
  for (const args of [
    ["acquire", "db"],
    ["release", "db", "force=true"],
    ["show", "db"],
    ["exists", "db"],
  ]) {
    const { code, stderr } = await cleat([...args, "--endpoints", endpoint]);
    assert.deepEqual([code, stderr], [3, "cleat: Over quota.\n"], args[0]);
  }
});

test("calls share a connection until the node asks for no more, and an abort ends one that hangs", async (t) => {
  let isFrozen = false;
  const { transport, sessions, status } = await serve(t, (stream) => isFrozen || answer(stream, STATUS));
  assert.deepEqual([(await status()).id, (await status()).id, sessions.size], ["n1", "n1", 1]);

  const [first] = sessions;
  first.close();
  await eventually(async () => (await status()).id === "n1");
  assert.ok(!sessions.has(first));

  isFrozen = true;
  await assert.rejects(status(AbortSignal.timeout(20)), { code: "unavailable", message: /in time/ });
  transport.close();
  await eventually(() => sessions.size === 0);
});

test("a call that is cancelled while its socket tries a name's addresses does not hold the process", async (t) => {
  const { endpoint } = await serve(t, () => undefined);
  const port = Number(endpoint.split(":")[1]);
  // This shows that the first address will refuse.
  const probe = createServer().listen(port, "127.0.0.2");
  await once(probe, "listening");
  await new Promise((resolve) => probe.close(resolve));
  const program = `
    import { connect } from "node:net";
    import { GrpcChannel } from ${JSON.stringify(new URL("../../dist/client/grpc/channel.js", import.meta.url))};
    const addresses = ["127.0.0.2", "127.0.0.1"].map((address) => ({ address, family: 4 }));
    const lookup = (name, options, done) => setTimeout(done, 50, null, addresses);
    const socket = connect({ host: "node.test", port: ${port}, lookup }).on("connect", () => console.log("connected"));
    new GrpcChannel("node.test", socket).start("/call", {}, { received() {}, ended() {} }).cancel();
    const untilConnected = setInterval(() => undefined, 1000);
    socket.on("connect", () => clearInterval(untilConnected));
    setTimeout(() => process.exit(1), 20_000).unref();`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program]);
  assert.equal(stdout, "connected\n");
});

test("a member's id or address that is not text is refused before anything is sent", async (t) => {
  const { endpoint, sessions } = await serve(t, (stream) => answer(stream, STATUS));
  const locks = await connect({ endpoints: endpoint });
  t.after(() => locks.close());
  await assert.rejects(locks.cluster.removeMember(5), { code: "invalid", message: "id must be text." });
  await assert.rejects(locks.cluster.addMember("n4", 7), { code: "invalid", message: "address must be text." });
  assert.equal(sessions.size, 0);
});

test("a slow reader gets every message of a stream, and then its error", async (t) => {
  const chunk = frame(CLUSTER_SERVICE.Backup.responseSerialize({ data: Buffer.alloc(300_000) }));
  const body = Buffer.concat(Array(30).fill(chunk));
  const { transport, endpoint } = await serve(t, (stream) => answer(stream, body, { "grpc-status": "14" }));
  let count = 0;
  const read = async () => {
    for await (const data of transport.backup(endpoint))
      count += await new Promise((r) => setTimeout(r, 2, data.length));
  };
  await assert.rejects(read(), { code: "unavailable", message: "gRPC status 14" });
  assert.equal(count, 30 * 300_000);
});
