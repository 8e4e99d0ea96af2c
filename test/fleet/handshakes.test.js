// A crowd with TLS must not answer a slow node with handshakes. This drives one client's connection on a clock of its own.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { test } from "node:test";
import { Connection } from "../../dist/client/connection.js";
import { GrpcTransport } from "../../dist/client/grpc/transport.js";
import { Standby } from "../../dist/client/standby.js";
import { eventually, temporaryDirectory } from "../support/cluster.js";
import { certificate } from "../support/keys.js";
import { manualClock } from "../support/manual-clock.js";
import { Relay } from "./support/relay.js";

/** A client of node `a`, which has answered once and falls silent as a renewal goes out. */
function silenced({ ttlMs = 10_000, clients = 1400, hasTls = true, expecting = "renewals" } = {}) {
  const clock = manualClock();
  const connected = new Set();
  const links = [];
  const transport = {
    needsStandby: (endpoint) => hasTls && !connected.has(endpoint),
    standBy: (endpoint) => connected.add(endpoint),
    link(endpoint, listener) {
      links.push({ endpoint, listener, at: clock.now(), shookHands: !connected.has(endpoint) });
      connected.add(endpoint);
      return { send() {}, close() {}, abandon: () => connected.delete(endpoint) };
    },
  };
  const parts = { clock, transport, ttlMs, random: () => 0.5, order: ["a", "b", "c"] };
  const connection = new Connection(parts, { reset() {}, received() {} });
  const batch = { member: "a", leader: "a", rulesVersion: 2, clients, answers: [{ seq: 1 }], notices: [] };
  const answer = () => links[0].listener.received(batch);
  connection.expect(expecting);
  answer();
  const nextDial = () => {
    for (const earlier = links.length; links.length === earlier;) clock.fireNext();
    return links.at(-1);
  };
  return { connected, batch, answer, nextDial };
}

function firstDialWithoutStandby(options) {
  const { connected, nextDial } = silenced(options);
  connected.delete("b");
  return nextDial().at;
}

test("a false alarm leaves the standby connection open, and closes any other", () => {
  const { connected, answer, nextDial } = silenced();
  const dials = [nextDial(), nextDial()].map(({ endpoint, shookHands }) => [endpoint, shookHands]);
  assert.deepEqual(dials, [
    ["b", false],
    ["c", true],
  ]);
  answer();
  assert.deepEqual([...connected], ["a", "b"]);
});

test("an election leaves the standby connection open too", () => {
  const { connected, batch, answer, nextDial } = silenced();
  batch.leader = "";
  answer();
  for (const member of ["b", "c"]) nextDial().listener.received({ ...batch, member });
  assert.deepEqual([...connected], ["a", "b"]);
});

test("a crowd bears with a silent node for longer when another would take a handshake", () => {
  const plainAt = firstDialWithoutStandby({ hasTls: false });
  assert.equal(silenced().nextDial().at, plainAt, "not with a standby");
  assert.ok(firstDialWithoutStandby() >= plainAt + 2000);
  const waiting = { expecting: "answers" };
  assert.equal(firstDialWithoutStandby(waiting), firstDialWithoutStandby({ ...waiting, hasTls: false }));
});

test("that wait leaves a third of the lease, unless there was less without it", () => {
  for (const ttlMs of [1000, 2000, 4000, 10_000, 60_000]) {
    for (const clients of [3, 250, 1400, 10_000]) {
      // The renewal went out with three quarters of the lease left, and the wait is looked at every 100 ms.
      const latestAt = Math.max(ttlMs * 0.4 + 100, firstDialWithoutStandby({ ttlMs, clients, hasTls: false }));
      assert.ok(firstDialWithoutStandby({ ttlMs, clients }) <= latestAt, `${ttlMs} ms, ${clients} clients`);
    }
  }
});

test("a standby connection that was dropped without a word is made again, and a quiet one is kept", async (t) => {
  const directory = temporaryDirectory();
  const authority = certificate(directory, "authority");
  const { cert, key } = certificate(directory, "node", authority);
  const server = createSecureServer({ cert, key });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const relay = await Relay.start(t, `127.0.0.1:${server.address().port}`);
  const transport = new GrpcTransport([relay.endpoint], { tls: { ca: authority.cert } });
  t.after(() => (transport.close(), server.close()));
  const clock = manualClock();
  const standby = new Standby(clock, transport, () => 0);
  const isConnectedAfter = (ms) => {
    clock.advance(ms);
    standby.review(relay.endpoint, 1000);
    return !transport.needsStandby(relay.endpoint);
  };
  isConnectedAfter(0);
  const [session] = await once(server, "session");
  /** The client has then read all that the server sent before. */
  const roundTrip = () => new Promise((resolve) => session.ping(resolve));
  await roundTrip();
  isConnectedAfter(0);

  isConnectedAfter(75_000);
  await once(session, "ping");
  await roundTrip();
  assert.deepEqual([isConnectedAfter(10_000), relay.dials], [true, 1]);

  relay.forget();
  assert.deepEqual([75_000, 9999, 1, 30_000].map(isConnectedAfter), [true, true, false, true]);
  await eventually(() => relay.dials === 2);
});
