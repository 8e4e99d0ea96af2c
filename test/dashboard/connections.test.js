import assert from "node:assert/strict";
import { test } from "node:test";
import { startBalancer } from "../fleet/support/balancers.js";
import { startCluster, temporaryDirectory } from "../support/cluster.js";
import { certificate, skipWithout } from "../support/keys.js";
import { IN_BROWSER, INSECURE_HOST, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { button, column, names, toast } from "./support/page-parts.js";

test("over TLS a browser speaks HTTP/2, and the page follows changes and makes them", IN_BROWSER, async (t) => {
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
  await button(page, "Force release").click();
  await button(page, "Release now").click();
  await shows(toast(page), /Released deploy/);
  assert.equal((await run(node, "show", { name: "deploy" })).holder_count, 0);
});

const NGINX = `
events {}
http {
  access_log off;
  server {
    listen 7777;
    location / { return 404; }
    location /tools/cleat/ {
      proxy_pass http://10.0.0.1:7777/;
      proxy_set_header Host $http_host;
    }
  }
}`;
const skip = IN_BROWSER.skip || skipWithout("/usr/sbin/nginx", ["-v"]);

test("the whole page works behind nginx, under a path prefix", { skip }, async (t) => {
  const cluster = await startCluster({ nodes: 1 });
  t.after(() => cluster.close());
  const [node] = cluster.nodes;
  await run(node, "acquire", { name: "deploy", owner: "deploy@web1", serial: 1 });
  const endpoint = await startBalancer(t, "nginx", NGINX, cluster);

  // `openPage` fails the test if any request leaves the prefix.
  const page = await openPage(t, { url: `http://${endpoint}/tools/cleat` });
  await names(page).click();
  await button(page, "Force release").click();
  await button(page, "Release now").click();
  await shows(toast(page), /Released deploy/);
  assert.equal((await run(node, "show", { name: "deploy" })).holder_count, 0);
  await page.getByRole("link", { name: "Jobs" }).click();
  await lists(column(page, "Jobs", "Job"), ["deploy"]);
  await page.getByRole("link", { name: "Audit trail" }).click();
  await lists(column(page, "Audit trail", "Action"), ["force_release"]);
});

test("a page under a name that is not allowed cannot pass itself off as a program", IN_BROWSER, async (t) => {
  const cluster = await startCluster({ nodes: 1 });
  t.after(() => cluster.close());
  const [node] = cluster.nodes;
  const page = await (await openPage(t, node)).context().newPage();
  // This route answers to any name, so it stands for a page whose name has been made to resolve to the node.
  await page.goto(`http://${INSECURE_HOST}:${node.port}/healthz`);
  const headers = { "sec-cleat-client": "page" };
  assert.equal(await page.evaluate(async (headers) => (await fetch("/v1/locks", { headers })).status, headers), 403);
  assert.equal((await node.request("/v1/locks", { headers: { ...headers, host: INSECURE_HOST } })).status, 200);
});
