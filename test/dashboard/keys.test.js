import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { signToken } from "../../dist/client/signing.js";
import { cleat, startCluster, temporaryDirectory } from "../support/cluster.js";
import { saved, SHAPES } from "../support/key-shapes.js";
import { pemKey } from "../support/keys.js";
import { IN_BROWSER, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { button, column, dialog, goTo } from "./support/page-parts.js";

const directory = temporaryDirectory();
const admins = [
  pemKey(directory, "ed25519"),
  ...["P-256", "P-384", "P-521"].map((namedCurve) => pemKey(directory, namedCurve, "ec", { namedCurve })),
  pemKey(directory, "rsa", "rsa", { modulusLength: 2048 }),
];
const [admin] = admins;
const reader = pemKey(directory, "reader");
const stranger = pemKey(directory, "stranger");
const config = `
peer_secret: a secret for this test
service:
  key_group:
    ops: [${admins.map((key) => key.publicFile).join(", ")}]
  admin_policies:
    - { keys: ops, commands: force }
  client_policies:
    - { keys: ops }
    - { keys: [${reader.publicFile}], commands: [ls, show] }
`;

let cluster, node, clusterId;
before(async () => {
  cluster = await startCluster({ nodes: 1, config });
  [node] = cluster.nodes;
  clusterId = (await node.status()).cluster_id;
});
after(() => cluster?.close());

async function asAdmin(command, body) {
  return run(node, command, body, { headers: { authorization: `Bearer ${await signToken(admin.text, clusterId)}` } });
}

async function pasteToken(page, token) {
  await page.getByLabel("Signed token").fill(token);
  await page.keyboard.press("Enter");
}

const chooseKey = (page, file) => page.getByLabel("private key file").setInputFiles(file);

test("cleat token prints a token that the cluster accepts", async () => {
  const { code, stdout } = await cleat(["token", "--key", reader.file], { env: cluster.env });
  assert.equal(code, 0);
  assert.equal((await node.request("/v1/locks")).status, 403);
  assert.equal(
    (await node.request("/v1/locks", { headers: { authorization: `Bearer ${stdout.trim()}` } })).status,
    200,
  );
});

test("a reader's token shows the lock, and only an admin's key frees it", IN_BROWSER, async (t) => {
  await asAdmin("acquire", { name: "db", owner: "deploy@web1" });
  const page = await openPage(t, node, { hash: lockHash("db") });
  await shows(page.locator("#results"), /Access denied.*No client policy allows ls/s);
  await shows(page.locator("#lock"), /Access denied/);

  await button(page.locator("#lock"), "Use a key").click();
  await pasteToken(page, ` Bearer ${(await cleat(["token", "--key", reader.file], { env: cluster.env })).stdout}`);
  await shows(page.locator("#diagnosis"), /Held by deploy@web1/);
  await shows(page.locator('[data-key="Past grants"]'), /Access denied to the history.*allows history/s);
  await shows(page.locator('[data-key="Timeline"]'), /without the past grants/);
  await shows(page.locator("#freezes"), /Freezes are not listed.*allows freezes/);
  await goTo(page, "view=jobs");
  await shows(page.locator("#jobs"), /Access denied to the jobs/);
  await goTo(page, "view=audit");
  await shows(page.locator("#audit"), /Access denied to the admin actions.*allows audit/s);
  await goTo(page, lockHash("db"));
  await button(page, "Force release").click();
  await button(page, "Release now").click();
  await shows(dialog(page), /Access denied. No admin policy allows force on db/);
  assert.equal((await asAdmin("show", { name: "db" })).holder_count, 1);

  await button(dialog(page), "Use a key").click();
  await chooseKey(page, admin.file);
  await page.locator("#key").waitFor({ state: "hidden" });
  await button(page, "Release now").click();
  await shows(page.locator("#diagnosis"), /^Free/);
  await lists(column(page, "Past grants", "Detail"), ["by ed25519.pub"]);

  await button(page, "Forget key").click();
  await shows(page.locator("#lock"), /Access denied/);
});

test("each kind of key signs in the browser, and is never sent", IN_BROWSER, async (t) => {
  await asAdmin("acquire", { name: "listed" });
  const page = await openPage(t, node);
  const sent = [];
  page.on("request", (request) => sent.push(JSON.stringify([request.url(), request.headers(), request.postData()])));
  for (const key of admins) {
    await shows(page.locator("#results"), /Access denied/);
    await button(page.getByRole("banner"), "Use a key").click();
    await chooseKey(page, key.file);
    await shows(page.locator("#results"), /listed/);
    assert.ok(!sent.join().includes(key.text.split("\n")[1]));
    await button(page, "Forget key").click();
  }
});

test("a wrong key or token is explained at once", IN_BROWSER, async (t) => {
  const page = await openPage(t, node);
  const problem = page.locator("#key-problem");
  await button(page.getByRole("banner"), "Use a key").click();
  await pasteToken(page, "not a token ☃");
  await shows(problem, /not a signed token/);
  await pasteToken(page, await signToken(admin.text, "another cluster"));
  await shows(problem, /is not for this cluster/);
  await chooseKey(page, admin.publicFile);
  await shows(problem, /not a private key/);
  await chooseKey(page, pemKey(directory, "unsuited", "x25519").file);
  await shows(problem, /cannot read that key/);
  const locked = stranger.privateKey.export({
    type: "pkcs8",
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "word",
  });
  for (const shape of ["in DER", "in base64", "with \\n spelled out"]) {
    await chooseKey(page, saved(directory, locked));
    await shows(problem, /has a passphrase/);
    await chooseKey(page, saved(directory, SHAPES[shape](stranger.text)));
    await shows(problem, /is not signed by a key that a policy names/);
  }
});

test("a pasted token is dropped when it expires", IN_BROWSER, async (t) => {
  const page = await openPage(t, node, { prepare: (page) => page.clock.install() });
  await button(page.getByRole("banner"), "Use a key").click();
  await pasteToken(page, await signToken(reader.text, clusterId));
  await button(page, "Forget key").waitFor();
  await page.clock.fastForward("03:00");
  await button(page.getByRole("banner"), "Use a key").waitFor();
  await shows(page.locator("#results"), /Access denied/);
});
