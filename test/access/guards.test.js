// A node on loopback with no policy, and the web pages and proxies that might reach it.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { after, before, test } from "node:test";
import { eventually, startCluster } from "../support/cluster.js";
import { codeOf, grpcClient } from "../support/grpc.js";

let cluster, node;
before(async () => {
  const config = 'allowed_hosts: [Locks.Example.com:443, "*.locks.test"]\ntrusted_proxies: 127.0.0.1';
  cluster = await startCluster({ nodes: 1, config });
  [node] = cluster.nodes;
  await node.request("/v1/locks/db/create", { body: {} });
});
after(() => cluster?.close());

const admin = async (headers) => (await node.request("/v1/locks/db/admin", { body: "get_token=1", headers })).status;

test("with no policy, admin works on loopback, but not through a proxy", async (t) => {
  assert.equal(await admin({}), 200);
  assert.equal(await admin({ "x-forwarded-for": "127.0.0.1" }), 403);
  assert.equal(await admin({ forwarded: "for=127.0.0.1" }), 403);
  const client = grpcClient(node.endpoint);
  t.after(client.close);
  const call = (metadata) => codeOf(client.call("Admin", { name: "db", get_token: true }, metadata));
  assert.deepEqual([await call(), await call({ "x-forwarded-for": "127.0.0.1" })], ["ok", "denied"]);
});

test("a page of another origin cannot post a form", async () => {
  for (const origin of ["https://other.test", "null", "http://127.0.0.1:1", "https://locks.example.com"]) {
    assert.equal((await node.request("/v1/locks/form/acquire", { body: "ttl=1h", headers: { origin } })).status, 403);
  }
  assert.equal(await admin({ "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate" }), 403);
  const link = { "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate" };
  assert.equal((await node.request("/v1/backup", { headers: link })).status, 403);
  assert.equal((await node.request("/v1/locks/form/exists")).body.exists, false);
});

test("the node's own page can, also behind a proxy that rewrites Host", async () => {
  assert.equal(await admin({ origin: node.url }), 200);
  assert.equal(await admin({ origin: "https://locks.example.com", "sec-fetch-site": "same-origin" }), 200);
  const link = { "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate" };
  assert.equal((await node.request("/v1/status", { headers: link })).status, 200);
});

test("a name that is not the deployment's own is refused, except by the probes", async () => {
  const status = async (path, host) => (await node.request(path, { headers: { host } })).status;
  for (const host of ["rebound.test:7777", "locks.example.com.rebound.test", "127.0.0.1.rebound.test", "xlocks.test"]) {
    assert.equal(await status("/v1/locks", host), 403);
    assert.equal(await admin({ host, origin: `http://${host}`, "sec-fetch-site": "same-origin" }), 403);
  }
  for (const host of ["localhost:7777", "[::1]:7777", "LOCKS.example.com.", "n1.locks.test:80"]) {
    assert.equal(await status("/v1/locks", host), 200);
  }
  for (const path of ["/healthz", "/readyz", "/metrics"]) assert.equal(await status(path, "cleat-0.cleat"), 200);
});

test("a reload cannot add policies to a node whose peer port is open", async () => {
  writeFileSync(cluster.configFile, "peer_secret: late\nservice:\n  admin_policies:\n    - sources: 127.0.0.2");
  await node.kill("SIGHUP");
  await eventually(() => /has access policies.*reload failed/.test(node.logs()));
  assert.equal(await admin({}), 200);
});
