import assert from "node:assert/strict";
import { test } from "node:test";
import { startCluster, temporaryDirectory } from "../support/cluster.js";
import { certificate } from "../support/keys.js";
import { IN_BROWSER, lockHash, openPage, run, shows } from "./support/browser.js";

test("over TLS a browser speaks HTTP/2, and the page follows changes", IN_BROWSER, async (t) => {
  const directory = temporaryDirectory();
  const authority = certificate(directory, "authority");
  const { certFile, keyFile } = certificate(directory, "node", authority);
  const args = ["--tls-cert", certFile, "--tls-key", keyFile];
  const cluster = await startCluster({ nodes: 1, args, tls: { ca: authority.cert } });
  t.after(() => cluster.close());
  const [node] = cluster.nodes;

  const page = await openPage(t, node, { hash: lockHash("deploy"), ignoreHTTPSErrors: true });
  assert.equal(await page.evaluate(() => performance.getEntriesByType("navigation")[0].nextHopProtocol), "h2");
  await shows(page.locator("#lock"), /No such lock/);
  await run(node, "acquire", { name: "deploy", owner: "deploy@web1" });
  await shows(page.locator("#diagnosis"), /Held by deploy@web1/);
});
