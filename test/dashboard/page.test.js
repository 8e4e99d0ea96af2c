/* global document, getComputedStyle, getSelection */
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { startCluster } from "../support/cluster.js";
import { enqueue, IN_BROWSER, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { button, column, focused, names } from "./support/page-parts.js";

let cluster, node;
before(async () => {
  cluster = await startCluster({ nodes: 1 });
  [node] = cluster.nodes;
});
after(() => cluster?.close());

const acquire = (name, owner, more) => run(node, "acquire", { name, owner, ...more });

test("the page may load nothing from elsewhere, and may not be framed", async () => {
  const { status, headers } = await node.request("/");
  assert.equal(status, 200);
  assert.match(headers["content-type"], /^text\/html/);
  assert.match(headers["content-security-policy"], /default-src 'none'.*frame-ancestors 'none'/);
  assert.doesNotMatch(headers["content-security-policy"], /unsafe|\*|https?:/);
});

test("only the page's own files are served", async () => {
  assert.equal((await node.request("/dashboard/main.js")).status, 200);
  for (const file of [
    "routes.js",
    "..%2Froutes.js",
    "main.ts",
    "main.js%00",
    "x.constructor",
    `${"a".repeat(400)}.js`,
  ]) {
    assert.equal((await node.request(`/dashboard/${file}`)).body.code, "not_found", file);
  }
});

test("locks are listed most contended first, follow changes, and can be searched", IN_BROWSER, async (t) => {
  const page = await openPage(t, node, { hash: "#search=order" });
  await shows(page.locator("#results"), /No lock's name contains/);
  const { token } = await acquire("order/a-free", "cron@db1");
  await run(node, "release", { name: "order/a-free", token });
  for (const name of ["order/b-held", "order/c-one", "order/d-two", "unrelated"]) await acquire(name, "deploy@web1");
  for (const name of ["order/c-one", "order/d-two", "order/d-two"]) await enqueue(t, node, { name });

  await lists(names(page), ["order/d-two", "order/c-one", "order/b-held", "order/a-free"]);
  await shows(page.locator("#results a").first(), /2 waiting\s+deploy@web1/);
  await page.getByRole("searchbox", { name: "Search locks by name" }).fill(" C-ONE ");
  await lists(names(page), ["order/c-one"]);
  await page.reload();
  await lists(names(page), ["order/c-one"]);
});

test("a link to a lock shows why it is stuck, with its holders, queue, context and past", IN_BROWSER, async (t) => {
  const name = "migrate";
  const page = await openPage(t, node, { hash: lockHash(name) });
  await shows(page.locator("#lock"), /No such lock/);
  await run(node, "create", { name, acquired: false, context: { schema: "v42" } });
  await run(node, "release", { name, token: (await acquire(name, "first@db1")).token });
  await acquire(name, "second@db1", { ttl: "200ms" });
  await acquire(name, "third@db1", { wait: "forever" });
  await run(node, "release", { name, force: true });
  const { fence } = await acquire(name, "deploy@web1", { note: "release 7" });
  await enqueue(t, node, { name, owner: "deploy@web2", names: ["cache"] });
  await enqueue(t, node, { name, owner: "deploy@web3" });

  await shows(
    page.locator("#diagnosis"),
    /Held by deploy@web1 .*never expires.*2 waiting; deploy@web2 is next.*also needs cache/s,
  );
  await shows(column(page, "Holders", "Owner"), /deploy@web1\s*release 7/);
  await lists(column(page, "Holders", "Fence"), [String(fence)]);
  await lists(column(page, "Queue", "Owner"), ["deploy@web2with cache", "deploy@web3"]);
  await lists(column(page, "Past grants", "How"), ["invalidated", "expired", "released"]);
  await shows(page.locator(".context"), /schema\s+v42/);

  const bars = await page.locator(".timeline .bar").evaluateAll((all) =>
    all.map((bar) => ({
      kind: bar.classList[1],
      left: bar.getBoundingClientRect().left,
      width: bar.getBBox().width,
    })),
  );
  assert.deepEqual(
    bars.map(({ kind }) => kind),
    ["released", "expired", "invalidated", "held", "waiting", "waiting"],
  );
  assert.ok(bars.every(({ width }, at) => width > 0 && (at === 0 || bars[at].left >= bars[at - 1].left)));
  assert.ok(bars[2].left > bars[0].left);

  await page.locator("#diagnosis").getByRole("link", { name: "cache" }).click();
  await shows(page.locator("#diagnosis"), /Nobody holds it.*also needs migrate/s);
});

test("the other reasons to be stuck are named too", IN_BROWSER, async (t) => {
  await run(node, "create", { name: "gpu", resources: 4, acquired: false });
  await acquire("gpu", "train@gpu1", { resources: 3, ttl: "1h" });
  await enqueue(t, node, { name: "gpu", resources: 2 });
  await acquire("read", "report@db1", { mode: "shared" });
  await enqueue(t, node, { name: "read" });
  await run(node, "admin", { name: "paused", pause_token: (await acquire("paused", "cron@db1")).token });
  await run(node, "create", { name: "delayed", lock_delay: "1h", ttl: "1ms" });

  const page = await openPage(t, node);
  const reasons = {
    gpu: /needs 2 resources, with 1 free/,
    read: /every shared holder/,
    paused: /is paused/,
    delayed: /lock_delay/,
  };
  for (const [name, reason] of Object.entries(reasons)) {
    await page.goto(`${node.url}/${lockHash(name)}`);
    await shows(page.locator("#diagnosis"), reason);
  }
});

test("a long hold leaves room on the timeline for the grants before it", IN_BROWSER, async (t) => {
  await acquire("long", "first@db1", { ttl: "100ms" });
  await acquire("long", "second@db1", { wait: "forever" });
  const page = await openPage(t, node, { hash: lockHash("long") });
  await shows(page.locator(".legend"), /compressed/);
  assert.equal(await page.locator(".bar.expired").getAttribute("width"), "50.00%");
});

test("ages are counted by the node's clock when the viewer's is wrong", IN_BROWSER, async (t) => {
  await acquire("clock", "cron@db1");
  const prepare = (page) => page.clock.setSystemTime(Date.now() + 5 * 3_600_000);
  const page = await openPage(t, node, { hash: lockHash("clock"), prepare });
  await shows(column(page, "Holders", "Held for"), /^(\d+m )?\d+s$/);
});

test("any name can be opened, and users' text stays text", IN_BROWSER, async (t) => {
  const markup = '<img src="x" onerror="alert(1)"><b>';
  const plain = ["..", ".", "a/b", "%", "%2F", "a+b &lock=c#d?", "__proto__", "قفل 🔒", markup];
  const cases = [...plain.map((name) => [name, name]), ["a\u202eb\n\x1b\0\u200b", "a\\u202eb\\n\\u001b\\u0000\\u200b"]];
  for (const [name] of cases) await acquire(name, name, { note: name });
  const { token } = await acquire("variables", "cron@db1");
  await run(node, "context", { name: "variables", token, context: { html: markup, nested: { text: "\u202e" } } });

  const page = await openPage(t, node);
  for (const [name, shown] of cases) {
    await names(page).getByText(shown, { exact: true }).click();
    await lists(page.locator("#lock h2"), [shown]);
    await lists(column(page, "Holders", "Owner").locator("bdi"), [shown, shown]);
    assert.equal(new URLSearchParams(new URL(page.url()).hash.slice(1)).get("lock"), name);
    assert.equal(await page.title(), `${shown} · Cleat`);
    assert.equal(await page.locator("main img, main b").count(), 0);
    assert.doesNotMatch(await page.locator("main").textContent(), /\p{Bidi_Control}/u);
  }
  await page.goto(`${node.url}/#lock=variables&search=%`);
  await lists(page.locator('[data-key="html"] dd, [data-key="nested"] dd'), [markup, '{"text":"\\u202e"}']);
  await lists(names(page), ["%", "%2F"]);
});

test("long names and owners that differ only at the end are told apart", IN_BROWSER, async (t) => {
  const regions = ["ap-south-1", "eu-west-1", "us-east-1"];
  const prefix = "deploy/payments-service/production/";
  for (const region of regions) await acquire(prefix + region, `pipeline-runner@build-farm.internal.example.${region}`);
  await acquire(`${prefix}us-east-1 `, "cron@db1");
  const page = await openPage(t, node, { hash: `${lockHash(`${prefix}eu-west-1`)}&search=payments` });
  await lists(
    names(page),
    [...regions, "us-east-1\\u0020"].map((region) => prefix + region),
  );
  await page.locator(".lane-owner").waitFor();
  const clipped = await page
    .locator(".lock-name, .lock-use, .lane-owner")
    .evaluateAll((all) => all.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.textContent));
  assert.deepEqual(clipped, []);
});

test("it works by keyboard, and focus and selected text survive a refresh", IN_BROWSER, async (t) => {
  for (const name of ["keys/a", "keys/b", "keys/c"]) await acquire(name, "cron@db1");
  const page = await openPage(t, node);
  await page.keyboard.press("/");
  await page.keyboard.type("keys/");
  await lists(names(page), ["keys/a", "keys/b", "keys/c"]);
  for (const key of ["ArrowDown", "End", "ArrowUp"]) await page.keyboard.press(key);
  await shows(focused(page), /^keys\/b/);

  await enqueue(t, node, { name: "keys/b" });
  await lists(names(page), ["keys/b", "keys/a", "keys/c"]);
  await shows(focused(page), /^keys\/b/);
  for (const name of ["keys/c", "keys/c"]) await enqueue(t, node, { name });
  await lists(names(page), ["keys/c", "keys/b", "keys/a"]);
  await shows(focused(page), /^keys\/b/);

  await page.keyboard.press("Enter");
  await button(page, "Force release").waitFor();
  await page.keyboard.press("Tab");
  await lists(focused(page), ["Force release"]);
  await column(page, "Holders", "Owner").selectText();
  await enqueue(t, node, { name: "keys/b" });
  await shows(page.locator("#diagnosis"), /2 waiting/);
  assert.equal(await page.evaluate(() => getSelection().toString().trim()), "cron@db1");
  await page.keyboard.press("Escape");
  await shows(focused(page), /^keys\/b/);
});

test("a narrow screen shows the list or one lock, and never scrolls sideways", IN_BROWSER, async (t) => {
  const name = `narrow${"w".repeat(300)}`;
  await acquire(name, "o".repeat(300), { note: "n".repeat(300) });
  const page = await openPage(t, node, { hash: "#search=narrow", viewport: { width: 320, height: 640 } });
  const width = () => page.evaluate(() => document.documentElement.scrollWidth);
  await lists(names(page), [name]);
  assert.equal(await width(), 320);
  await names(page).click();
  await page.locator("#diagnosis").waitFor();
  assert.equal(await page.locator("#locks").isVisible(), false);
  assert.equal(await width(), 320);
  await page.getByRole("link", { name: "All locks" }).click();
  await page.getByRole("searchbox").waitFor();
});

test("it follows the viewer's colour scheme", IN_BROWSER, async (t) => {
  const page = await openPage(t, node);
  const isLightOnDark = async (colorScheme) => {
    await page.emulateMedia({ colorScheme });
    const colors = await page.evaluate(() =>
      ["color", "backgroundColor"].map((key) => getComputedStyle(document.body)[key]),
    );
    const [text, background] = colors.map((color) => Number(/\d+/.exec(color)[0]));
    return text > background;
  };
  assert.deepEqual([await isLightOnDark("light"), await isLightOnDark("dark")], [false, true]);
});

test("among thousands of locks it holds one screenful, and still finds the last", IN_BROWSER, async (t) => {
  const page = await openPage(t, node, { hash: "#search=many" });
  const locks = connect({ endpoints: cluster.endpoints });
  t.after(() => locks.close());
  await Promise.all(Array.from({ length: 3000 }, (_, at) => locks.acquire(`many/${1000 + at}`)));
  await enqueue(t, node, { name: "many/3998" });
  await shows(names(page).first(), /^many\/3998$/);
  assert.equal(await names(page).count(), 100);
  await page.getByRole("searchbox").fill("3999");
  await lists(names(page), ["many/3999"]);
});
