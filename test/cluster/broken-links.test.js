import assert from "node:assert/strict";
import { test } from "node:test";
import { PeerLinks } from "../chaos/peer-links.js";
import { cleat, eventually, startCluster } from "../support/cluster.js";

test("a link between two followers that works one way only shows on every node, until it heals", async (t) => {
  const links = new PeerLinks();
  t.after(() => links.close());
  const cluster = await startCluster({ advertise: (node) => links.addressFor(node) });
  t.after(cluster.close);
  const [leader, [from, to]] = [await cluster.leader(), await cluster.followers()];
  const brokenAt = async (node) => (await node.status()).broken_links.map((link) => `${link.from}>${link.to}`).join();

  links.cut(from, to, "stall");

  for (const node of cluster.nodes) await eventually(async () => (await brokenAt(node)) === `${from.id}>${to.id}`);
  const { code, stdout } = await cleat(["status", "--endpoints", leader.endpoint]);
  assert.equal(code, 0);
  assert.match(
    stdout,
    RegExp(`^Warning: ${from.id} cannot reach ${to.id}, though the other way works: it does not answer\\.$`, "m"),
  );
  const { text } = await from.request("/metrics");
  assert.ok(text.includes(`cleat_peer_link_up{from="${from.id}",to="${to.id}",cause="timeout"} 0`));

  links.heal();
  await eventually(async () => (await brokenAt(leader)) === "");

  await to.kill();
  await eventually(async () => /^n\d, n\d cannot reach n\d: [^,]+,/.test((await leader.status()).warnings));
});
