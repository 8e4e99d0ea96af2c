import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { systemClock } from "../../dist/runtime/clock.js";
import { pack } from "../../dist/raft/packing.js";
import { FrameReader, FrameWriter } from "../../dist/raft/transport/frames.js";
import { GrpcNetwork } from "../../dist/raft/transport/grpc-network.js";
import { Handshake } from "../../dist/raft/transport/handshake.js";
import { Cores, seededRandom } from "./support/cores.js";
import { freeAddress, planCluster, startCluster, until } from "./support/replicas.js";

const portOf = (address) => Number(address.split(":")[1]);
const logged = (node, pattern) => until(() => node.logs.some((line) => pattern.test(line)), String(pattern));

test("a member with the wrong secret, or none, is kept out and told why", async (t) => {
  const cluster = await startCluster(t, 3, { secret: "the right secret" });
  const outsider = await cluster.follower();

  for (const secret of ["a wrong secret", undefined]) {
    await outsider.stop();
    outsider.logs.length = 0;
    await outsider.start({ secret });
    await logged(outsider, /Cannot talk to the peer .* secrets differ/);
    await (await cluster.leader()).set([["private", String(secret)]]);

    assert.deepEqual([outsider.replica.leader, outsider.table.rows.size], [undefined, 0]);
  }
});

test("a proof is of no use on another stream, or sent back to its maker", () => {
  const dialler = new Handshake("dialler", "a", "secret");
  const [listener, later] = [1, 2].map(() => new Handshake("listener", "b", "secret"));
  listener.greeted(dialler.greeting);
  later.greeted(dialler.greeting);
  dialler.greeted(listener.greeting);

  listener.verify(dialler.proof());
  dialler.verify(listener.proof());

  assert.throws(() => later.verify(dialler.proof()), /secrets differ/);
  assert.throws(() => dialler.verify(dialler.proof()), /secrets differ/);
});

test("a newer peer is accepted as long as it still speaks this protocol", () => {
  const greeting = (oldest) => pack({ oldest, newest: 3, id: "b", nonce: Buffer.alloc(16), more: true });

  assert.equal(new Handshake("listener", "a", undefined).greeted(greeting(1)), "b");
  assert.throws(() => new Handshake("listener", "a", undefined).greeted(greeting(2)), /too far apart/);
});

function selfSigned(directory, name, ip = "127.0.0.1") {
  const [key, cert] = ["key", "crt"].map((suffix) => join(directory, `${name}.${suffix}`));
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=${name}`.split(" ");
  execFileSync("openssl", [...request, "-addext", `subjectAltName=IP:${ip}`, "-keyout", key, "-out", cert], {
    stdio: "ignore",
  });
  return { key: readFileSync(key), cert: readFileSync(cert), ca: readFileSync(cert) };
}

const skip = spawnSync("openssl", ["version"]).error && "openssl is not installed";

test("members talk over mutual TLS, and one whose certificate is not trusted is kept out", { skip }, async (t) => {
  const cluster = await planCluster(t, 3);
  const tls = selfSigned(cluster.root, "trusted");
  await assert.rejects(cluster.nodes[0].start({ tls: { ...tls, key: "nonsense" } }), { name: "NetworkError" });
  for (const node of cluster.nodes) await node.start({ tls });
  const outsider = await cluster.follower();
  await outsider.set([["over", "tls"]]);
  await outsider.stop();

  await outsider.start({ tls: { ...selfSigned(cluster.root, "untrusted"), ca: tls.ca } });
  const leader = await cluster.leader();
  await logged(leader, /Cannot talk to the peer .*certificate/);
  await leader.set([["private", "yes"]]);

  assert.equal(outsider.replica.leader, undefined);
});

test("a trusted certificate for another address is refused", { skip }, async (t) => {
  const { nodes, root } = await planCluster(t, 3);
  const tls = selfSigned(root, "elsewhere", "127.0.0.2");

  for (const node of nodes) await node.start({ tls });

  await logged(nodes[0], /127.0.0.1 is not in the cert's list/);
});

test("a peer port in use is one clear error, and leaves no directory", async (t) => {
  const [first, second] = (await planCluster(t, 3)).nodes;
  await first.start();

  await assert.rejects(second.start({ listen: first.options.listen }), {
    name: "NetworkError",
    message: /is already in use/,
  });
  assert.ok(!existsSync(second.options.dataDirectory));
});

test("a member is dialled at its advertised address, again after a connection that hangs", async (t) => {
  const { nodes } = await planCluster(t, 3);
  const listen = await freeAddress();
  const sockets = [];
  let isBlackHole = true;
  const proxy = createServer((socket) => {
    sockets.push(socket.on("error", () => socket.destroy()));
    if (isBlackHole) return;
    const upstream = connect(portOf(listen), "127.0.0.1").on("error", () => socket.destroy());
    socket.pipe(upstream).pipe(socket);
  });
  await once(proxy.listen(portOf(nodes[2].options.listen), "127.0.0.1"), "listening");
  t.after(() => proxy.close() && sockets.forEach((socket) => socket.destroy()));
  await Promise.all([nodes[0].start(), nodes[1].start(), nodes[2].start({ listen })]);
  await until(() => sockets.length > 0);

  isBlackHole = false;

  await nodes[2].set([["through", "the proxy"]]);
});

test("members ignore http_proxy, and carry a run larger than gRPC's default limit", async (t) => {
  process.env.http_proxy = `http://${await freeAddress()}`;
  t.after(() => delete process.env.http_proxy);
  const cluster = await startCluster(t, 3);
  const value = "x".repeat(5 << 20);

  await (await cluster.leader()).set([["large", value]]);

  assert.equal((await (await cluster.follower()).get("large")).length, value.length);
});

test("messages that come during a write share the next frame, so a link never falls behind by turns", async (t) => {
  const addresses = [await freeAddress(), await freeAddress()];
  const listen = (id, at) => GrpcNetwork.listen(addresses[at], { id, clock: systemClock, warn: assert.fail });
  const [sender, receiver] = await Promise.all(["a", "b"].map(listen));
  t.after(() => Promise.all([sender.close(), receiver.close()]));
  const received = [];
  receiver.attach({ received: ({ message }) => received.push(message.commitIndex), disconnected() {} });
  sender.keepConnected([{ id: "b", address: addresses[1] }]);
  await until(() => sender.isConnected(addresses[1]));
  const frames = t.mock.method(FrameReader.prototype, "read");
  const route = { from: "a", fromStore: "store", replyTo: addresses[0], to: "b", term: 1 };
  const indexes = [...Array(300).keys()];

  // As when each of many sockets has something for the leader in the same turn.
  for (const commitIndex of indexes) {
    sender.send(addresses[1], { ...route, message: { type: "commit", commitIndex } });
    await new Promise((resolve) => process.nextTick(resolve));
  }
  await until(() => received.length === indexes.length);

  assert.deepEqual(received, indexes);
  assert.ok(frames.mock.callCount() <= 2, `${frames.mock.callCount()} frames`);
});

test("real traffic decodes as it was sent, and a mangled frame is refused or well formed", () => {
  const cluster = new Cores(3);
  cluster.run(200);
  const [a, b] = cluster.members;
  a.propose("x", 4);
  b.core.read(1);
  b.core.forward(Buffer.from("y"));
  b.administer({ kind: "remove", id: "nobody" });
  b.administer({ kind: "transfer", id: undefined });
  const random = seededRandom(3);
  const below = (limit) => Math.floor(random() * limit);
  const encodeFrame = (envelopes) => Buffer.from(new FrameWriter().write(envelopes));
  const decodeFrame = (frame) => new FrameReader().read(frame);
  let refusals = 0;

  for (let round = 0; round < 5000; round++) {
    const frame = encodeFrame([cluster.sent[below(cluster.sent.length)]]);
    frame[below(frame.length)] = below(256);
    const decoded = decodeFrame(round % 10 === 0 ? frame.subarray(0, below(frame.length)) : frame);
    if (decoded) assert.deepEqual(decodeFrame(encodeFrame(decoded)), decoded);
    else refusals++;
  }

  assert.ok(refusals > 2500);
  assert.deepEqual(decodeFrame(encodeFrame(cluster.sent)), cluster.sent);
  const [writer, reader] = [new FrameWriter(), new FrameReader()];
  for (const sent of cluster.sent) assert.deepEqual(reader.read(writer.write([sent])), [sent]);
  assert.equal(decodeFrame(writer.write([cluster.sent.at(-1)])), undefined, "a stream starts with a route");
  const append = cluster.sent.find(({ message }) => message.entries?.length > 0);
  const gapped = { ...append, message: { ...append.message, previous: { index: 77, term: 1 } } };
  assert.equal(decodeFrame(encodeFrame([gapped])), undefined);
});
