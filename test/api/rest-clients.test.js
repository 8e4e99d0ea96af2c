// What REST has for clients that keep a lock safely: polled waits, cancels and renewals in bulk.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { connect } from "node:net";
import { after, before, test } from "node:test";
import { eventually, startCluster } from "../support/cluster.js";

const config = `
service:
  admin_policies: [{ sources: localhost }]
  client_policies:
    - { locks: "narrow*", commands: [acquire, release] }
    - { locks: "open*" }
`;
let cluster, node, other;
before(async () => {
  cluster = await startCluster({ config, args: ["--peer-secret", "a secret of the members alone"] });
  [node, other] = await cluster.followers();
});
after(() => cluster?.close());

const run = async (command, body) => (await node.request(`/v1/commands/${command}`, { body })).body;
const show = (name) => run("show", { name });
const renewals = (grants) => node.request("/v1/renewals", { body: { grants } });

/** An acquire under one key, which can be sent again or cancelled at any node. */
function keyed(body) {
  const headers = { "idempotency-key": randomUUID() };
  return {
    headers,
    send: (at = node, poll = "0") =>
      at.request("/v1/commands/acquire", { body, headers: { ...headers, "cleat-poll": poll } }),
    cancel: (at = other) => at.request("/v1/commands/acquire/cancel", { body, headers }),
  };
}

test("a polled wait is answered 202, and keeps its place until its repeat gets the grant", async () => {
  const { token } = await run("acquire", { name: "open-poll" });
  const [first, second] = ["first", "second"].map((owner) => keyed({ name: "open-poll", wait: "1m", owner }));
  const queued = await first.send();
  assert.equal((await second.send()).status, 202);
  const again = await first.send(other, "50ms");
  const { waiters } = await show("open-poll");
  assert.deepEqual([queued.status, again.status], [202, 202]);
  assert.deepEqual([queued.body, again.body], Array(2).fill({ queued: { id: waiters[0].id } }));
  assert.equal(waiters.map(({ owner }) => owner).join(), "first,second");

  await run("release", { name: "open-poll", token });
  const granted = await first.send(other);
  assert.deepEqual([granted.status, granted.body.owner, granted.body.leased], [200, "first", false]);
  assert.match((await node.request("/metrics")).text, /cleat_requests_total\{command="acquire",code="queued"\} 2/);
});

test("a keyed acquire that may wait takes a free lock without a lease", async () => {
  await keyed({ name: "open-warm", wait: "1m" }).send();
  const leases = async () => Number(/^cleat_leases (\d+)/m.exec((await node.request("/metrics")).text)[1]);
  const before = await leases();
  const acquire = keyed({ name: "open-free", wait: "1m", serial: 7 });

  const { status, body } = await acquire.send();

  assert.deepEqual([status, body.leased, body.serial], [200, false, 7]);
  assert.ok((await leases()) <= before, "it opened no lease");
  assert.equal((await acquire.send(other)).body.token, body.token);
});

test("of keyed acquires that all find a lock free, one gets it and the others queue", async () => {
  const leader = await cluster.leader();
  const acquires = [node, node, other, other].map((at) => [keyed({ name: "open-race", wait: "1m" }), at]);
  leader.freeze();
  const sending = Promise.all(acquires.map(([acquire, at]) => acquire.send(at)));
  await Promise.all([node, other].map((at) => at.status())).finally(() => leader.thaw());

  const replies = await sending;

  assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 202, 202, 202]);
  assert.equal((await show("open-race")).waiters.length, 3);
});

test("a release is carried out although its caller hangs up in the same breath", async () => {
  const { token } = await run("acquire", { name: "open-brief" });
  const body = JSON.stringify({ name: "open-brief", token });
  const socket = connect(new URL(node.url).port, "127.0.0.1").on("error", () => {});
  const head = `POST /v1/commands/release HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${body.length}\r\n\r\n`;

  socket.write(head + body, () => socket.destroy());

  await eventually(async () => (await show("open-brief")).holders.length === 0);
});

test("a poll needs a key and a duration", async () => {
  const body = { name: "open-bad-poll", wait: 1 };
  const withoutKey = await node.request("/v1/commands/acquire", { body, headers: { "cleat-poll": "1s" } });
  assert.match(withoutKey.body.detail, /needs an Idempotency-Key/);
  assert.match((await keyed(body).send(node, "soon")).body.detail, /must be a duration/);
  assert.equal((await show(body.name)).code, "not_found");
});

test("a waiter that is not repeated in time is told so by a reason", async () => {
  await run("acquire", { name: "open-away" });
  const waiter = keyed({ name: "open-away", wait: "forever" });
  await waiter.send();
  await eventually(async () => (await show("open-away")).waiters.length === 0, { intervalMs: 250 });
  const { status, body } = await waiter.send();
  assert.deepEqual([status, body.code, body.reason], [410, "lost", "not_repeated"]);
});

test("a cancel ends a wait, and the request that is still open for it", async () => {
  await run("acquire", { name: "open-wait" });
  const waiter = keyed({ name: "open-wait", wait: "forever" });
  const open = waiter.send(node, "forever");
  await eventually(async () => (await show("open-wait")).waiters.length === 1);
  assert.equal((await waiter.cancel()).status, 200);
  assert.deepEqual((await show("open-wait")).waiters, []);
  assert.equal((await open).body.code, "lost");
  assert.equal((await waiter.cancel()).status, 200);
});

test("a cancel takes back a grant without a trace, and puts its serial back", async () => {
  const acquire = keyed({ name: "open-grant", serial: 7 });
  assert.equal((await acquire.send()).status, 200);
  await acquire.cancel();
  assert.deepEqual((await run("history", { name: "open-grant" })).history, []);
  assert.match((await acquire.send()).body.detail, /was cancelled/);
  assert.equal((await run("acquire", { name: "open-grant", serial: 7 })).serial, 7);
});

test("a cancel stops an acquire that it has overtaken", async () => {
  const acquire = keyed({ name: "open/late" });
  const { status } = await other.request("/v1/locks/open%2Flate/acquire/cancel", {
    body: {},
    headers: acquire.headers,
  });
  assert.equal(status, 200);
  assert.deepEqual([(await acquire.send()).body.code, (await show("open/late")).code], ["lost", "not_found"]);
});

test("a cancel needs the very request, and the right to make it", async () => {
  const claim = { scope: "jobs" };
  await run("acquire", { name: "open-claimed", claim });
  const { headers } = keyed();
  await node.request("/v1/commands/update_claim", { body: { name: "open-claimed", claim }, headers });
  const cancel = (body, options) => node.request("/v1/commands/acquire/cancel", { body, ...options });
  assert.match((await cancel({ name: "open-claimed", claim }, { headers })).body.detail, /for another request/);
  assert.match((await cancel({ name: "open-claimed", claim })).body.detail, /its Idempotency-Key/);
  assert.equal((await show("open-claimed")).holders.length, 1);
  assert.equal((await keyed({ name: "shut" }).cancel()).body.code, "denied");
});

test("renewals answer for each grant, in order, to whoever may acquire it", async () => {
  const grants = [];
  for (const name of ["narrow-live", "narrow-ended"]) {
    grants.push({ name, token: (await run("acquire", { name, ttl: "1h" })).token });
  }
  await run("release", grants[1]);
  const { status, body } = await renewals([...grants, { ...grants[0], name: "shut" }, "text", { name: "open" }]);
  assert.equal(status, 200);
  const [live, ...refused] = body.renewals;
  assert.deepEqual([live.remaining_ms, live.resources, live.error], [3_600_000, 1, null]);
  assert.equal(refused.map(({ error }) => error.code).join(), "bad_token,denied,invalid,invalid");
  assert.equal((await run("renew", grants[0])).code, "denied");
  assert.equal((await renewals([{ ...grants[0], ttl: "1w" }])).body.renewals[0].error.code, "invalid");
});

test("renewals take their limit of the longest names, and refuse more or another shape", async () => {
  const grants = Array(128).fill({ name: `open${"\x01".repeat(1020)}`, token: "0".repeat(32) });
  assert.equal((await renewals(grants)).body.renewals.length, 128);
  assert.equal((await renewals([...grants, grants[0]])).status, 413);
  assert.equal((await renewals("db")).status, 400);
});

test("a program that says that it is no page may use any host name", async () => {
  const ask = (headers) => node.request("/v1/status", { headers: { host: "locks.example", ...headers } });
  assert.equal((await ask()).status, 403);
  assert.equal((await ask({ "sec-cleat-client": "curl" })).status, 200);
});
