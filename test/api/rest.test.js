import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, before, test } from "node:test";
import { COMMAND_NAMES } from "../../dist/protocol/commands.js";
import { eventually, startCluster } from "../support/cluster.js";
import { followEvents } from "../support/events.js";

let cluster, node, other;
before(async () => {
  cluster = await startCluster();
  [node, other] = await cluster.followers();
});
after(() => cluster?.close());

const post = (path, body = "", options) => node.request(`/v1/locks/${path}`, { body, ...options });
const get = async (path) => (await node.request(`/v1/locks/${path}`)).body;
const untilWaiters = (name, count) => eventually(async () => (await get(name)).waiters.length === count);

function assertProblem({ status, headers, body }, expectedStatus, code, detail = /./) {
  assert.deepEqual([status, body.status, body.code], [expectedStatus, expectedStatus, code]);
  assert.equal(headers["content-type"], "application/problem+json");
  assert.match(body.detail, detail);
}

test("a lock is acquired, seen, refused and released", async () => {
  const { status, body: grant } = await post("db/acquire?ttl=1m");
  assert.deepEqual([status, grant.name, grant.owner, typeof grant.fence], [200, "db", "127.0.0.1", "number"]);
  assert.equal((await get("db")).holders[0].fence, grant.fence);
  assert.equal((await get("db/exists")).exists, true);
  const refused = await post("db/acquire");
  assertProblem(refused, 409, "busy");
  assert.equal(refused.body.holders[0].fence, grant.fence);
  assertProblem(await post("db/release", { token: "0".repeat(32) }), 403, "bad_token");
  assert.deepEqual((await post("db/release", { token: grant.token })).body, { released: true });
  assert.equal((await get("db/history")).history[0].end, "released");
  assertProblem(await node.request("/v1/locks/absent"), 404, "not_found");
});

test("keys come as a query, a form or JSON, however the sender labels them", async () => {
  const json = '{"owner": "zoë & co", "ttl": 60, "note": null}';
  const form = { "content-type": "application/x-www-form-urlencoded" };
  const multipart = '--b\r\nContent-Disposition: form-data; name="owner"\r\n\r\nzoë & co\r\n--b--\r\n';
  const ways = [
    ["?owner=zo%C3%AB+%26+co", "", { "content-type": "application/json" }],
    ["?ttl=60", "owner=zo%C3%AB%20%26%20co\r\n", form],
    ["", json, { "content-type": "application/json; charset=utf-8" }],
    ["", json, form],
    ["", `\ufeff ${json}\n`, { "transfer-encoding": "chunked" }],
    ["", Buffer.from(`\ufeff${json}`, "utf16le"), {}],
    ["", multipart, { "content-type": "multipart/form-data; boundary=b" }],
  ];
  for (const [index, [query, body, headers]] of ways.entries()) {
    assert.equal((await post(`way${index}/acquire${query}`, body, { headers })).body.owner, "zoë & co", `way ${index}`);
  }
  const year = new Date().getUTCFullYear() + 1;
  const { expires_at } = (await post(`zone/acquire?until=${year}-01-01T12:00:00+02:00`)).body;
  assert.ok(Math.abs(Date.parse(expires_at) - Date.UTC(year, 0, 1, 10)) < 60_000);
});

test("any name survives the path", async () => {
  for (const name of ["a/b", "100%", "%2F", "%25", "v1.2", "a b+c", "q?x=1#y;z", "鍵🔑", "a:b*", "é".repeat(512)]) {
    assert.equal((await post(`${encodeURIComponent(name)}/acquire`)).body.name, name);
    assert.equal((await get(encodeURIComponent(name))).name, name);
  }
  assert.equal((await node.request("/v1/commands/acquire", { body: { name: ".." } })).body.name, "..");
  assert.equal((await node.request("/v1/commands/show?name=..")).status, 405);
});

test("create answers as acquire does, and context reads and writes variables", async () => {
  const { body } = await post("made/create?resources=3&colour=red", { context: { size: 4 } });
  assert.deepEqual([body.name, body.created, body.resources], ["made", true, 1]);
  assert.deepEqual((await post("bare/create?acquired=False")).body, { name: "bare", created: true });
  await post("made/context", { token: body.token, colour: null, shape: "round" });
  const { context } = await get("made/context");
  assert.deepEqual([context.resources, context.size, context.shape, context.colour], [3, 4, "round", undefined]);
  assertProblem(await node.request(`/v1/locks/made/context?token=${body.token}&shape=flat`), 400, "invalid", /POST/);
});

test("a listing is paged", async () => {
  for (const name of ["page.a", "page.b", "page.c"]) await post(`${name}/acquire`);
  const first = (await node.request("/v1/locks?prefix=page.&limit=2")).body;
  const second = (await node.request(`/v1/locks?prefix=page.&limit=2&after=${first.next}`)).body;
  assert.deepEqual(
    [...first.locks, ...second.locks].map((lock) => lock.name),
    ["page.a", "page.b", "page.c"],
  );
});

test("bad input gets one clear problem, and changes nothing", async () => {
  assertProblem(await post("bad/acquire?wiat=1s"), 400, "invalid", /Did you mean wait/);
  assertProblem(await post("bad/acquire?ttl=soon"), 400, "invalid", /^ttl must be/);
  assertProblem(await post("bad/acquire?ttl=1s", { ttl: "2s" }), 400, "invalid", /twice/);
  assertProblem(await post("bad/acquire", { name: "other" }), 400, "invalid", /twice/);
  assertProblem(await post("bad/acquire", "{oops"), 400, "invalid", /not valid JSON/);
  assertProblem(await post("bad/acquire", "[1]"), 400, "invalid", /JSON object/);
  assertProblem(await post("bad/acquire", Buffer.from([0xc3, 0x28])), 400, "invalid", /UTF-8/);
  assertProblem(await post("bad/acquire?names=%FF"), 400, "invalid", /UTF-8/);
  assertProblem(await post("bad%/acquire"), 400, "invalid", /%25/);
  assertProblem(await post("/acquire"), 400, "invalid", /name must not be empty/);
  assertProblem(await post("bad/aquire"), 400, "invalid", /Did you mean acquire/);
  assertProblem(await post("bad/name/acquire"), 404, "not_found", /%2F/);
  assertProblem(await node.request("/v1/locks/bad/acquire"), 405, "invalid", /POST/);
  assertProblem(await node.request("/v1/status", { method: "PATCH" }), 405, "invalid", /GET/);
  assertProblem(await post("bad/acquire", { note: "x".repeat(1025) }), 413, "limit", /note/);
  for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
    const options = { headers: { connection: "keep-alive", ...headers } };
    assertProblem(await post("bad/acquire", "x".repeat(2 ** 20 + 1), options), 413, "limit", /1048576 bytes/);
  }
  assert.equal((await get("bad/exists")).exists, false);
});

test("an idempotency key gives the first outcome again, on any node", async () => {
  const key = randomUUID();
  const headers = { "idempotency-key": key };
  const first = (await post("once/acquire", "", { headers })).body;
  const again = await other.request("/v1/locks/once/acquire", { body: "", headers: { "idempotency-key": `"${key}"` } });
  assert.deepEqual([again.body.token, again.body.fence], [first.token, first.fence]);
  assertProblem(await post("another/acquire", "", { headers }), 400, "invalid");
  assertProblem(await post("once/acquire", "", { headers: { "idempotency-key": "1" } }), 400, "invalid");
  await post("once/release", { token: first.token });
  assertProblem(await post("once/acquire", "", { headers }), 410, "lost");
});

test("a repeat under an idempotency key may give its keys in another order", async () => {
  const headers = { "idempotency-key": randomUUID() };
  const first = await post("order/acquire?ttl=1h&owner=a", "", { headers });
  assert.equal(first.status, 200);
  assert.equal((await post("order/acquire?owner=a&ttl=1h", "", { headers })).body.token, first.body.token);
});

test("a waiter that hangs up leaves the queue", async () => {
  const { token } = (await post("queue/acquire")).body;
  const hangUp = new AbortController();
  const waiting = post("queue/acquire?wait=forever", "", { signal: hangUp.signal });
  await untilWaiters("queue", 1);
  hangUp.abort();
  await assert.rejects(waiting);
  await untilWaiters("queue", 0);
  await post("queue/release", { token });
  assert.deepEqual((await get("queue")).holders, []);
});

test("with an idempotency key it keeps its place, and resumes on another node", async () => {
  const { token } = (await post("resume/acquire")).body;
  const [hangUp, headers] = [new AbortController(), { "idempotency-key": randomUUID() }];
  const path = "/v1/locks/resume/acquire?wait=1m&owner=first";
  const cut = node.request(path, { body: "", headers, signal: hangUp.signal });
  await untilWaiters("resume", 1);
  const second = post("resume/acquire?wait=1m&owner=second");
  await untilWaiters("resume", 2);
  hangUp.abort();
  await assert.rejects(cut);
  const resumed = other.request(path, { body: "", headers });
  await post("resume/release", { token });
  const grant = (await resumed).body;
  assert.equal(grant.owner, "first");
  await post("resume/release", { token: grant.token });
  assert.ok((await second).body.fence > grant.fence);
});

test("events resume on another node from Last-Event-ID", async () => {
  const types = (feed) => feed.events.filter((event) => event.name !== "").map((event) => event.type);
  const feed = await followEvents(`${node.url}/v1/events?prefix=sse.`);
  assert.equal(feed.response.headers["content-type"], "text/event-stream");
  await eventually(() => feed.events[0]?.type === "ready");
  await post("unrelated/acquire");
  const { token } = (await post("sse.a/acquire", { owner: "two\n\ndata: lines" })).body;
  assert.equal((await eventually(() => feed.events.find((e) => e.type === "acquired"))).owner, "two\n\ndata: lines");
  feed.close();
  await post("sse.a/release", { token });
  const headers = { "last-event-id": feed.ids.at(-1) };
  const resumed = await followEvents(`${other.url}/v1/events?prefix=sse.&after=0`, { headers });
  await eventually(() => types(resumed).length > 0);
  resumed.close();
  assert.deepEqual([types(feed), types(resumed)], [["acquired"], ["released"]]);
  assertProblem(await node.request("/v1/events?prefx=a"), 400, "invalid", /prefix/);
  await eventually(async () => /^cleat_watchers 0$/m.test((await node.request("/metrics")).text));
});

test("metrics count what happened, and name no lock", async () => {
  const leader = await cluster.leader();
  const read = async (source, series) => {
    const line = (await source.request("/metrics")).text.split("\n").find((line) => line.startsWith(`${series} `));
    return Number(line.slice(series.length));
  };
  const [expiries, waits] = [
    await read(leader, "cleat_expiries_total"),
    await read(leader, "cleat_wait_seconds_count"),
  ];
  const { token } = (await post("measured/acquire")).body;
  const waiting = post("measured/acquire?wait=1m");
  await eventually(async () => (await read(leader, "cleat_waiters")) === 1);
  await post("measured/release", { token });
  assert.equal((await waiting).status, 200);
  await post("measured.briefly/acquire?ttl=100ms");
  await eventually(async () => (await read(leader, "cleat_expiries_total")) > expiries);
  assert.equal(await read(leader, "cleat_wait_seconds_count"), waits + 1);
  for (const series of ["commit_seconds_count", "sync_seconds_count", "elections_total", "holders", "is_leader"]) {
    assert.ok((await read(leader, `cleat_${series}`)) > 0, series);
  }
  await eventually(async () => (await read(leader, `cleat_member_lag_entries{member="${node.id}"}`)) === 0);
  assert.ok((await read(node, 'cleat_requests_total{command="acquire",code="busy"}')) > 0);
  assert.ok(!(await leader.request("/metrics")).text.includes("measured"));
});

test("the OpenAPI document describes every command, and the replies that they really give", async () => {
  const { body: document, text } = await node.request("/openapi.json");
  const { paths, components } = document;
  const listings = { ls: "/v1/locks", jobs: "/v1/jobs", freezes: "/v1/freezes", audit: "/v1/audit" };
  for (const command of COMMAND_NAMES) assert.ok(paths[listings[command] ?? `/v1/locks/{name}/${command}`], command);
  for (const [, name] of text.matchAll(/#\/components\/schemas\/(\w+)/g)) assert.ok(components.schemas[name], name);
  const keys = (command) => paths[`/v1/locks/{name}/${command}`].post.requestBody.content["application/json"].schema;
  assert.match(keys("acquire").properties.wait.description, /queue/);
  assert.deepEqual(keys("acquire").properties.wait.anyOf, [{ type: "string" }, { type: "number" }]);
  assert.equal(keys("create").properties.context.type, "object");
  const replies = { Grant: (await post("spec/acquire")).body, Lock: await get("spec"), Status: await node.status() };
  for (const [name, reply] of Object.entries(replies)) {
    assert.deepEqual(Object.keys(reply).sort(), components.schemas[name].required.toSorted());
  }
});

test("members are added, moved to lead, and removed", async () => {
  const joiner = await cluster.startJoiner();
  assert.equal((await joiner.status()).role, "joining");
  assertProblem(
    await node.request("/v1/members", { body: { id: "n4", address: "nowhere" } }),
    400,
    "invalid",
    /address/,
  );
  assertProblem(await node.request("/v1/leader", { body: { id: "n9" } }), 400, "invalid", /n9/);
  const added = await node.request("/v1/members", { body: { id: joiner.id, address: joiner.peerAddress } });
  assert.equal(added.status, 200, added.text);
  await eventually(async () => (await joiner.status()).role === "follower");
  assert.equal((await node.request("/v1/leader", { body: { id: other.id } })).status, 200);
  assert.equal(await cluster.leader(), other);
  assert.equal((await node.request(`/v1/members/${joiner.id}`, { method: "DELETE" })).status, 200);
  await eventually(async () => (await node.request("/v1/members")).body.members.length === 3);
  await joiner.kill();
});

test("without a majority a node is alive and not ready, and a command fails as unavailable", async () => {
  await Promise.all(cluster.nodes.filter((each) => each !== node).map((each) => each.kill()));
  assertProblem(await node.request("/readyz"), 503, "unavailable");
  assert.equal((await node.request("/healthz")).status, 200);
  assert.equal((await node.status()).id, node.id);
  assert.equal((await get("made/exists?stale=true")).exists, true);
  assertProblem(await post("made/acquire"), 503, "unavailable");
});
