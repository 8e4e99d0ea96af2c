// Which node a client talks to, and when it dials another.
import assert from "node:assert/strict";
import dns from "node:dns";
import { once } from "node:events";
import { createServer } from "node:http2";
import { after, before, test } from "node:test";
import { cleat, eventually, freePort, startCluster } from "../support/cluster.js";
import { client, collect, renewed } from "./support/clients.js";
import { Relay } from "./support/relay.js";

let cluster;
before(async () => (cluster = await startCluster()));
after(() => cluster.close());

const relaysFor = (t) => Promise.all(cluster.nodes.map((node) => Relay.start(t, node.endpoint)));
const endpointsOf = (relays) => relays.map(({ endpoint }) => endpoint);

test("clients that only hold spread over the nodes, and stay there with one connection each", async (t) => {
  const relays = await relaysFor(t);
  await t.test("sixty of them", async (t) => {
    const clients = Array.from({ length: 60 }, () => client(t, { endpoints: endpointsOf(relays), ttl: "4s" }));
    const grants = [];
    for (const locks of clients) grants.push(await locks.acquire(`spread/${grants.length}`));
    await Promise.all(grants.map(renewed));

    // Chance leaves a node with fewer than three once in thirty million runs.
    for (const { open } of relays) assert.ok(open >= 3, `a node has ${open}`);
    await eventually(() => relays.reduce((sum, { open }) => sum + open, 0) === 60);
  });
});

test("a slow node is not left for a slower one, and the dial that lost is closed", async (t) => {
  const relays = await relaysFor(t);
  await t.test("with a lock held", async (t) => {
    const locks = client(t, { endpoints: endpointsOf(relays), ttl: "1m" });
    const grant = await locks.acquire("slow");
    const own = relays.find(({ endpoint }) => endpoint === locks.connection.endpoint);
    for (const relay of relays) relay.delayMs = relay === own ? 900 : 60_000;
    const rivalDials = () => relays.reduce((sum, relay) => sum + (relay === own ? 0 : relay.dials), 0);
    const earlier = rivalDials();

    assert.equal(await locks.check("slow", grant.token), true);

    assert.ok(rivalDials() > earlier, "it tried another node meanwhile");
    assert.equal(locks.connection.endpoint, own.endpoint);
    assert.deepEqual(locks.connection.rivals, []);
    own.delayMs = 0;
  });
});

test("a name whose first address is frozen leads on to its next", async (t) => {
  const port = await freePort();
  const [frozen, well] = await Promise.all(
    ["127.0.0.2", "127.0.0.3"].map((host) => Relay.start(t, cluster.endpoints[0], { host, port })),
  );
  frozen.delayMs = 3_600_000;
  const addresses = ["127.0.0.2", "127.0.0.3"].map((address) => ({ address, family: 4 }));
  t.mock.method(dns, "lookup", (_name, _options, done) => setImmediate(done, null, addresses));
  t.mock.method(Math, "random", () => 0);
  const options = { endpoints: `locks.test:${port}` };

  await t.test("for a lock, a watch and a status", async (t) => {
    assert.ok((await client(t, options).acquire("named")).fence > 0);
    const events = collect(client(t, options).watch());
    await eventually(() => events.length > 0);
    assert.equal((await client(t, options).status()).id, "n1");
    assert.ok(frozen.dials >= 3 && well.dials >= 3);
  });
});

async function startStranger(t, headers) {
  const stranger = { calls: 0 };
  const server = createServer().on("stream", (stream) => {
    stranger.calls += 1;
    stream.on("error", () => undefined).respond(headers, { endStream: true });
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  t.after(() => void server.close());
  return Object.assign(stranger, { endpoint: `127.0.0.1:${server.address().port}` });
}

const UNIMPLEMENTED = { "content-type": "application/grpc", "grpc-status": "12" };

for (const [kind, headers] of Object.entries({ gRPC: UNIMPLEMENTED, web: { ":status": 404 } })) {
  test(`a ${kind} server that is not Cleat gets one call, and the caller one clear error`, async (t) => {
    const stranger = await startStranger(t, headers);
    const expected = { code: "invalid", message: new RegExp(`^${stranger.endpoint} is not a Cleat node`) };
    const options = { endpoints: stranger.endpoint };

    const { code, stderr } = await cleat(["acquire", "db", "--endpoints", stranger.endpoint]);
    assert.deepEqual([code, stranger.calls], [2, 1]);
    assert.match(stderr.replace("cleat: ", ""), expected.message);
    await assert.rejects(client(t, options).acquire("db"), expected);
    await assert.rejects(client(t, options).watch().next(), expected);
    await assert.rejects(client(t, options).status(), expected);
  });
}

test("such a server among the endpoints is passed over", async (t) => {
  const stranger = await startStranger(t, UNIMPLEMENTED);
  t.mock.method(Math, "random", () => 0);
  const options = { endpoints: [stranger.endpoint, cluster.endpoints[0]] };
  assert.ok((await client(t, options).acquire("passed")).fence > 0);
  assert.equal((await client(t, options).watch().next()).value.type, "ready");
  assert.equal((await client(t, options).status()).id, "n1");
  assert.equal(stranger.calls, 3);
});

test("any number of watches and calls may share a client and a signal without a warning", async (t) => {
  const warnings = [];
  process.on("warning", (warning) => warnings.push(warning.message));
  const locks = client(t, { endpoints: cluster.endpoints });
  const controller = new AbortController();
  const { signal } = controller;
  await locks.acquire("shared");
  const many = (start) => Array.from({ length: 20 }, start);

  const watches = many(() => collect(locks.watch({ signal })));
  const waits = many(() => locks.acquire("shared", { signal }).catch((error) => error));
  const campaigns = many(() =>
    locks
      .election("shared")
      .campaign("", { signal })
      .catch((error) => error),
  );
  await Promise.all(many(() => locks.exists("shared", { signal })));
  await eventually(() => watches.every((events) => events.length > 0));
  controller.abort();

  for (const error of await Promise.all([...waits, ...campaigns])) assert.equal(error, signal.reason);
  assert.deepEqual(warnings, []);
});
