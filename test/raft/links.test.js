// Two ends of the peer network, on real sockets: why a link is broken, and how it takes new credentials.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect, createServer } from "node:net";
import { before, describe, test } from "node:test";
import { connect as connectTls } from "node:tls";
import { pack, unpack } from "../../dist/raft/packing.js";
import { DirectPipe, isDirect } from "../../dist/raft/transport/direct-pipe.js";
import { GrpcNetwork } from "../../dist/raft/transport/grpc-network.js";
import { Handshake } from "../../dist/raft/transport/handshake.js";
import { CONNECT } from "../../dist/raft/transport/service.js";
import { systemClock } from "../../dist/runtime/clock.js";
import { frame } from "../../dist/runtime/framing.js";
import { Issuer } from "../support/issuer.js";
import { skipWithout } from "../support/keys.js";
import { freeAddress, until } from "./support/replicas.js";

const [TRIAL_MS, GRACE_MS] = [10_000, 300_000];

/** One end. Its timers for trials and for the end of a grace run only when the test calls `pass`. */
async function start(t, id, credentials = {}, address) {
  const timers = new Set();
  const after = (ms, callback, options) => {
    if (ms < TRIAL_MS) return systemClock.after(ms, callback, options);
    const timer = { ms, callback };
    timers.add(timer);
    return () => timers.delete(timer);
  };
  const end = { id, address: address ?? (await freeAddress()), received: [], hints: [] };
  end.network = await GrpcNetwork.listen(end.address, {
    id,
    clock: { ...systemClock, after },
    warn() {},
    ...credentials,
  });
  t.after(() => end.network.close());
  end.network.attach({
    received: ({ message }) => end.received.push(message.commitIndex),
    disconnected: (peer) => end.hints.push(peer),
  });
  end.pass = async (ms) => {
    const timer = await until(() => [...timers].find((each) => each.ms === ms));
    timers.delete(timer);
    timer.callback();
  };
  end.send = (to, commitIndex) => {
    const route = { from: id, fromStore: "store", replyTo: end.address, to: to.id, term: 1 };
    end.network.send(to.address, { ...route, message: { type: "commit", commitIndex } });
  };
  end.reaches = (to) => until(() => end.network.reports().some(([peer]) => peer === to.id));
  // Under load an attempt may time out before one gets far enough to meet the fault.
  end.fault = (cause) => until(() => end.network.brokenLinks().find((link) => link.cause === cause), cause);
  return end;
}

async function pair(t, own, theirs) {
  const [a, b] = [await start(t, "a", own), await start(t, "b", theirs)];
  a.network.keepConnected([b]);
  return [a, b];
}

/**
 * Gives an address that leads to whichever end `pick` gives at the time, or resets the connection. `meddle` is given
 * the dialler's socket and the upstream one of each direct connection.
 */
async function relay(t, pick, meddle) {
  const server = createServer((socket) => {
    if (!pick()) return socket.resetAndDestroy();
    const upstream = connect(Number(pick().address.split(":")[1]), "127.0.0.1");
    for (const each of [socket, upstream])
      each.on("error", () => {}).on("close", () => [socket, upstream].forEach((end) => end.destroy()));
    socket.once("data", (bytes) => isDirect(bytes) && meddle?.(socket, upstream));
    socket.pipe(upstream).pipe(socket);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close());
  return `127.0.0.1:${server.address().port}`;
}

test("a link names a closed port, a silent one, an unknown name, a wrong secret and a wrong member", async (t) => {
  const silent = createServer((socket) => t.after(() => socket.destroy())).listen(0, "127.0.0.1");
  await once(silent, "listening");
  t.after(() => silent.close());
  const a = await start(t, "a", { secret: "ours" });
  a.network.keepConnected([
    { id: "closed", address: await freeAddress() },
    { id: "silent", address: `127.0.0.1:${silent.address().port}` },
    // No resolver is asked about a label of this length.
    { id: "unknown", address: `${"x".repeat(70)}.invalid:1` },
    await start(t, "other", { secret: "theirs" }),
    { ...(await start(t, "c", { secret: "ours" })), id: "moved" },
  ]);

  const expected = [
    "closed refused: the connection is refused",
    "silent timeout: it does not answer",
    "unknown name: its name does not resolve",
    "other secret: the peer secrets differ",
    "moved name: c answers at its address",
  ];
  const found = () => a.network.brokenLinks().map(({ to, cause, detail }) => `${to} ${cause}: ${detail}`);
  await until(() => String(found()) === String(expected)).catch(() => assert.deepEqual(found(), expected));
});

test("members talk if they have a secret in common, whether new or old", () => {
  const meet = (dialling, listening, reword = (greeting) => greeting) => {
    const [dialler, listener] = [
      new Handshake("dialler", "a", ...dialling),
      new Handshake("listener", "b", ...listening),
    ];
    listener.greeting = reword(listener.greeting);
    listener.greeted(dialler.greeting);
    dialler.greeted(listener.greeting);
    const proof = dialler.proof();
    listener.verify(proof);
    dialler.verify(listener.proof());
    return proof.length;
  };
  for (const other of [["old"], ["new"], ["new", "old"], ["newer", "new"]]) {
    meet(["new", "old"], other);
    meet(other, ["new", "old"]);
  }
  for (const other of [["third"], ["third", "fourth"], []]) {
    assert.throws(() => meet(["new", "old"], other), /secrets differ/);
    assert.throws(() => meet(other, ["new", "old"]), /secrets differ/);
  }
  const asFirstRelease = (greeting) => pack({ ...unpack(greeting), takesTwoProofs: undefined });
  assert.equal(meet(["new", "old"], ["old"], asFirstRelease), 32);
});

test("a connection outlives its secret with a warning, until the grace is over", async (t) => {
  for (const changed of [0, 1]) {
    const ends = await pair(t, { secret: "old" }, { secret: "old" });
    const [a, b] = ends;
    await a.reaches(b);

    ends[changed].network.replaceCredentials({ secret: "new" });

    assert.equal((await a.fault("secret")).isOpen, true);
    a.send(b, 1);
    await until(() => b.received.length === 1);
    await ends[changed].pass(GRACE_MS);
    await until(() => a.network.brokenLinks()[0]?.isOpen === false);
  }
});

test("new credentials lose no message and end no link, and the grace's end finds nothing to cut", async (t) => {
  const verified = t.mock.method(Handshake.prototype, "verify");
  const [a, b] = await pair(t, { secret: "old" }, { secret: "old" });
  // Both ends verify, over gRPC and then directly.
  await until(() => verified.mock.callCount() === 4);
  await a.reaches(b);
  let sent = 0;

  for (const secrets of [{ secret: "new", oldSecret: "old" }, { secret: "new" }]) {
    for (const end of [a, b]) {
      const handshakes = verified.mock.callCount();
      end.network.replaceCredentials(secrets);
      await until(() => (a.send(b, sent++), verified.mock.callCount() >= handshakes + 4));
      await a.reaches(b);
    }
  }
  await until(() => b.received.length === sent);
  for (const end of [a, b]) await end.pass(GRACE_MS);
  a.send(b, sent++);

  await until(() => b.received.length === sent);
  assert.deepEqual([new Set(b.received).size, b.hints, a.network.brokenLinks()], [sent, [], []]);
});

test("a trial finds that a link could not be made again, and that it can once more", async (t) => {
  const b = await start(t, "b");
  let isOpenToNew = true;
  const a = await start(t, "a");
  a.network.keepConnected([{ id: "b", address: await relay(t, () => isOpenToNew && b) }]);
  await a.reaches(b);

  isOpenToNew = false;
  await a.pass(TRIAL_MS);
  assert.equal((await a.fault("unreachable")).isOpen, true);

  isOpenToNew = true;
  await a.pass(TRIAL_MS);
  await until(() => a.network.brokenLinks().length === 0);
  assert.deepEqual(b.hints, []);
});

test("a link leaves a wrong member for the right one, and never the other way", async (t) => {
  const [a, b, c] = await Promise.all(["a", "b", "c"].map((id) => start(t, id)));
  let target = c;
  const address = await relay(t, () => target);
  a.network.keepConnected([{ id: "b", address }]);
  await a.fault("name");

  target = b;
  await a.pass(TRIAL_MS);
  await a.reaches(b);

  target = c;
  await a.pass(TRIAL_MS);
  await until(() => c.hints.length === 2);
  a.send({ id: "b", address }, 1);
  await until(() => b.received.length === 1);
});

/** Sends until a message has gone straight on the socket, and all have arrived. */
async function assertGoesDirect(t, a, b) {
  const { mock } = t.mock.method(DirectPipe.prototype, "write");
  let sent = 0;
  await until(() => (a.send(b, sent++), mock.calls.some(({ arguments: [, written] }) => written)));
  await until(() => new Set(b.received).size === sent);
  assert.deepEqual([b.received.length, b.hints, a.network.brokenLinks()], [sent, [], []]);
}

test("a link goes over from gRPC to a direct connection, and loses no message by it", async (t) => {
  await assertGoesDirect(t, ...(await pair(t, { secret: "ours" }, { secret: "ours" })));
});

test("through a proxy that passes only gRPC, a link stays as it is and shows no fault", async (t) => {
  const [a, b] = [await start(t, "a"), await start(t, "b")];
  let refusals = 0;
  const refuse = (socket) => (refusals++, socket.destroy());
  const far = { id: "b", address: await relay(t, () => b, refuse) };
  a.network.keepConnected([far]);
  await a.pass(TRIAL_MS);
  await until(() => refusals === 2);
  a.send(far, 1);

  await until(() => b.received.length === 1);
  assert.deepEqual([b.hints, a.network.brokenLinks()], [[], []]);
});

test("a direct connection outlasts a lull, and both ends give it up once nothing gets through", async (t) => {
  const clock = { ...systemClock, after: (ms, ...rest) => systemClock.after(ms === 1000 ? 50 : ms, ...rest) };
  const [a, b] = [await start(t, "a", { clock }), await start(t, "b", { clock })];
  const directs = [];
  const { mock } = t.mock.method(DirectPipe.prototype, "write");
  const keep = (...sockets) => directs.push(sockets);
  a.network.keepConnected([{ id: "b", address: await relay(t, () => b, keep) }]);
  await until(() => mock.calls.filter(({ arguments: [payload] }) => payload.length === 0).length > 10);
  assert.deepEqual([directs.length, b.hints], [1, []]);

  for (const socket of directs[0]) socket.unpipe().removeAllListeners("close").resume();

  await until(() => directs.length === 2 && directs[0].every((socket) => socket.readableEnded));
});

test("a direct caller with the wrong secret, a huge message or nothing to say is hung up on", async (t) => {
  const b = await start(t, "b", { secret: "ours" });
  const stranger = new Handshake("dialler", "a", "theirs");
  const openings = [
    Buffer.concat([frame(stranger.greeting), frame(Buffer.alloc(32)), frame(pack([]))]),
    frame(Buffer.from("no greeting")),
    Buffer.from([0, 255, 255, 255, 255]),
    Buffer.alloc(0),
  ];
  const closings = openings.map((bytes) => {
    const socket = connect(Number(b.address.split(":")[1]), "127.0.0.1").on("error", () => {});
    socket.resume().write(bytes);
    return new Promise((resolve) => socket.once("close", resolve));
  });

  await Promise.all(closings);
  assert.deepEqual([b.received, b.hints], [[], []]);
});

describe("with TLS", { skip: skipWithout("openssl") }, () => {
  let issuer, good, foreign;
  before(() => {
    issuer = new Issuer("authority");
    good = issuer.issue("good");
    foreign = { ...new Issuer("other").issue("foreign"), ca: issuer.ca };
  });

  test("the dialler learns what is wrong with its own certificate, or with the other's", async (t) => {
    const expired = issuer.issue("expired", { from: -2, to: -1 });
    const early = issuer.issue("early", { from: 1 });
    for (const [own, theirs, cause, detail] of [
      [expired, good, "certificate", /^it refuses the certificate, as .* has expired by the clock/],
      [early, good, "certificate", /^it refuses the certificate, as .* not valid yet/],
      [issuer.issue("server", { uses: "serverAuth" }), good, "certificate", /lacks clientAuth$/],
      [foreign, good, "certificate", /from no authority in peer_tls_ca$/],
      [good, expired, "certificate", /^its certificate is not accepted \(certificate has expired\)$/],
      [good, foreign, "certificate", /^its certificate is not accepted \(unable to verify/],
      [good, issuer.issue("far", { names: ["IP:127.0.0.2"] }), "certificate", /127.0.0.1 is not in the cert's list/],
      [good, undefined, "protocol", /^it does not take TLS$/],
      [undefined, good, "unreachable", /peer TLS when this one has none$/],
    ]) {
      const [a, b] = await pair(t, { tls: own }, { tls: theirs });
      assert.match((await a.fault(cause)).detail, detail);
      await Promise.all([a.network.close(), b.network.close()]);
    }
  });

  test("a certificate that all members share needs only the name that they are told", async (t) => {
    const tls = issuer.issue("shared", { names: ["DNS:cleat.locks.svc"] });
    const [a, b] = await pair(t, { tls, tlsName: "cleat.locks.svc" }, { tls });
    await assertGoesDirect(t, a, b);
    const [c] = await pair(t, { tls, tlsName: "cleat.other.svc" }, { tls });
    await c.fault("certificate");
  });

  test("a renewed certificate mends a link at either end", async (t) => {
    const [a, b] = await pair(t, { tls: foreign }, { tls: foreign });
    await a.fault("certificate");
    for (const end of [a, b]) end.network.replaceCredentials({ tls: good });
    await a.reaches(b);
    assert.deepEqual(a.network.brokenLinks(), []);
  });

  test("a caller with no certificate is refused, also when it offers an earlier session", async (t) => {
    const { address } = await start(t, "b", { tls: good });
    let session;
    for (const attempt of ["first", "again"]) {
      const port = Number(address.split(":")[1]);
      const socket = connectTls({ host: "127.0.0.1", port, ca: issuer.ca, ALPNProtocols: ["h2"], session });
      socket.on("session", (ticket) => (session = ticket));
      const client = connectHttp2(`https://${address}`, { createConnection: () => socket }).on("error", () => {});
      t.after(() => client.destroy());
      const call = client.request({ ":method": "POST", ":path": CONNECT.path, "content-type": "application/grpc" });
      const [headers] = await once(call, "response");
      assert.match(decodeURI(headers["grpc-message"]), /none was shown/, attempt);
    }
  });
});
