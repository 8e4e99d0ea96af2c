// Clients that know one endpoint, behind which a balancer has the nodes.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { PeerLinks } from "../chaos/peer-links.js";
import { eventually, request, startCluster, temporaryDirectory } from "../support/cluster.js";
import { certificate, skipWithout } from "../support/keys.js";
import { example, startBalancer } from "./support/balancers.js";
import { client, collect, queue, renewed } from "./support/clients.js";
import { Relay } from "./support/relay.js";

const TRUSTED = ["--trusted-proxies", "127.0.0.1"];
const EXAMPLES = {
  "haproxy.cfg": { program: "haproxy", args: [...TRUSTED, "--proxy-protocol"] },
  "nginx-tcp.conf": { program: "nginx", args: [...TRUSTED, "--proxy-protocol"] },
  "nginx-tls.conf": { program: "nginx", args: TRUSTED, hasTls: true },
};

const streamsAt = async (node) => Number(/^cleat_watchers (\d+)/m.exec((await node.request("/metrics")).text)[1]);

/** Each strikes, and gives what mends it. */
const FAULTS = {
  "a connection that is silently dropped": ({ relay }) => void relay.forget(),
  "a node that is cut off": ({ victim, cluster, links }) => {
    for (const other of cluster.nodes) {
      links.cut(victim, other, "stall");
      links.cut(other, victim, "stall");
    }
    return () => links.heal();
  },
  "a frozen node": ({ victim }) => {
    victim.freeze();
    return () => victim.thaw();
  },
  "a dead node": ({ victim }) => void victim.kill(),
};

/** Three of each kind of client, one after another, so that a balancer gives each node one of each. */
async function threeOf(make) {
  const made = [];
  while (made.length < 3) made.push(await make(made.length));
  return made;
}

async function rideThrough(t, options, name, strike) {
  const grants = await threeOf((at) => client(t, options).election(`${name}/${at}`).campaign("first"));
  const waiters = await threeOf((at) => queue(client(t, options), `${name}/${at}`));
  const begun = (items) => eventually(() => items.length > 0 && items);
  const watches = await threeOf((at) => begun(collect(client(t, options).watch({ name: `${name}/${at}` }))));
  const leaders = await threeOf((at) => begun(collect(client(t, options).election(`${name}/${at}`).observe())));

  const mend = await strike();
  await Promise.all(grants.map(renewed));
  await Promise.all(grants.map((grant) => grant.release()));
  const next = await Promise.all(waiters.map(({ grant }) => grant));
  await eventually(() => leaders.every((seen, at) => seen.at(-1)?.fence === next[at].fence));
  await eventually(() => watches.every((events) => events.length >= 3));

  for (const { places } of waiters) assert.equal(places, 1);
  for (const events of watches) assert.equal(events.map(({ type }) => type).join(), "ready,released,acquired");
  assert.notEqual((await client(t, options).status()).leader, null);
  mend?.();
}

describe("through a balancer", { concurrency: true }, () => {
  for (const [file, { program, args, hasTls }] of Object.entries(EXAMPLES)) {
    test(`deploy/${file}`, { skip: skipWithout(`/usr/sbin/${program}`) || skipWithout("openssl") }, async (t) => {
      const links = new PeerLinks();
      const cluster = await startCluster({ args, advertise: (node) => links.addressFor(node) });
      const tls = hasTls && certificate(temporaryDirectory(), "balancer", certificate(temporaryDirectory(), "ca"));
      const endpoint = await startBalancer(t, program, example(file), { nodes: cluster.nodes, tls });
      t.after(() => cluster.close().finally(() => links.close()));
      const relay = await Relay.start(t, endpoint);
      const options = { endpoints: relay.endpoint, tls: tls && { ca: tls.issuer.cert } };

      await t.test("a node learns who is calling", async () => {
        const url = `${tls ? "https" : "http"}://${endpoint}/v1/locks/who/acquire`;
        const headers = { "x-forwarded-for": "203.0.113.9" };
        const { body } = await request(url, { body: {}, headers, localAddress: "127.0.0.7", ...options.tls });
        assert.equal(body.owner, "127.0.0.7");
      });

      for (const [name, fault] of Object.entries(FAULTS)) {
        await t.test(`holders, waiters, watches and elections ride through ${name}`, async (t) => {
          await rideThrough(t, options, name, async () => {
            const counts = await Promise.all(cluster.nodes.map(streamsAt));
            const victim = cluster.nodes[counts.indexOf(Math.max(...counts))];
            return fault({ victim, cluster, links, relay });
          });
          await cluster.ready();
        });
      }
    });
  }

  const skip = skipWithout("/usr/sbin/haproxy") || skipWithout("openssl");
  test("a proxy that offers a TLS node both HTTP/2 and HTTP/1.1 passes gRPC and REST", { skip }, async (t) => {
    const directory = temporaryDirectory();
    const tls = certificate(directory, "node", certificate(directory, "ca"));
    const args = ["--tls-cert", tls.certFile, "--tls-key", tls.keyFile, ...TRUSTED, "--proxy-protocol"];
    const trust = { ca: tls.issuer.cert };
    const { nodes, close } = await startCluster({ nodes: 1, args, tls: trust });
    writeFileSync(`${tls.certFile}.pem`, readFileSync(tls.certFile) + readFileSync(tls.keyFile));
    const config = `
listen cleat
  mode http
  timeout connect 10s
  timeout client 1m
  timeout server 1m
  bind :7777 ssl crt ${tls.certFile}.pem alpn h2,http/1.1
  server n1 10.0.0.1:7777 ssl ca-file ${tls.issuer.certFile} alpn h2,http/1.1 send-proxy
`;
    const endpoint = await startBalancer(t, "haproxy", config, { nodes });
    t.after(close);

    await t.test("on one lock", async (t) => {
      const url = `https://${endpoint}/v1/locks/db`;
      const { body } = await request(`${url}/acquire`, { body: {}, localAddress: "127.0.0.7", ...trust });
      assert.equal(body.owner, "127.0.0.7");
      const waiter = await queue(client(t, { endpoints: endpoint, tls: trust }), "db");
      await request(`${url}/release`, { body: { token: body.token }, ...trust });
      assert.ok((await waiter.grant).fence > body.fence);
    });
  });
});
