/* global document */
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { cleat, eventually, spawnCleat, startCluster } from "../support/cluster.js";
import { enqueue, IN_BROWSER, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { column, focused, goTo } from "./support/page-parts.js";

let cluster, node;
before(async () => {
  cluster = await startCluster({ nodes: 1 });
  [node] = cluster.nodes;
});
after(() => cluster?.close());

async function runJob(name, terms, report) {
  const { token } = await run(node, "acquire", { name, ...terms });
  await run(node, "release", { name, token, ...report });
}

test("a lock shows results, priorities, serials and public names, and its past in full", IN_BROWSER, async (t) => {
  const name = "deploy";
  await runJob(name, { owner: "ci@runner1", mode: "shared" });
  await runJob(name, { owner: "ci@runner2", serial: 7 }, { result: "ok" });
  await runJob(name, { owner: "ci@runner3", serial: 8, priority: 3 }, { result: "failed", detail: "<b>exit 7" });
  await run(node, "acquire", { name, owner: "ci@runner4", serial: 9, retry: true, as: "<i>host4" });
  await enqueue(t, node, { name, owner: "ci@runner5", serial: 10, supersede: true });
  await enqueue(t, node, { name, owner: "ci@runner6", serial: 9, priority: 50 });
  await run(node, "create", { name: "gpu", resources: 4, acquired: false });
  await runJob("gpu", { resources: 3 });
  const page = await openPage(t, node, { hash: lockHash(name), timezoneId: "UTC", locale: "en-GB" });

  await lists(column(page, "Past grants", "How"), ["failed", "ok", "released"]);
  await lists(column(page, "Past grants", "Detail"), ["<b>exit 7", "", ""]);
  await lists(column(page, "Past grants", "Took"), ["exclusive", "exclusive", "shared"]);
  await lists(column(page, "Past grants", "Serial"), ["8", "7", ""]);
  await lists(column(page, "Past grants", "Priority"), ["3", "", ""]);
  const { history } = await run(node, "history", { name });
  await shows(column(page, "Past grants", "Acquired").first(), new RegExp(`${history[0].acquired_at.slice(11, 19)}$`));
  assert.match(await page.locator(".bar.failed").textContent(), /^ci@runner3: failed \(<b>exit 7\)/);
  const fills = await page
    .locator(".bar.ok, .bar.failed, .bar.released")
    .evaluateAll((bars) => bars.map((bar) => document.defaultView.getComputedStyle(bar).fill));
  assert.equal(new Set(fills).size, 3);

  await shows(column(page, "Holders", "Owner"), /ci@runner4\s*as <i>host4\s*retry/);
  await lists(column(page, "Queue", "Owner"), ["ci@runner6", "ci@runner5supersede"]);
  await lists(column(page, "Queue", "Priority"), ["50", ""]);
  await lists(column(page, "Queue", "Serial"), ["9", "10"]);
  await shows(page.locator(".facts"), /Highest serial 9\s+Last run failed, .* ago\s+Last success .* ago/);
  await shows(page.locator("#diagnosis"), /ci@runner6 is next, at priority 50.*only if serial 9 does not succeed/);

  await goTo(page, lockHash("gpu"));
  await lists(column(page, "Past grants", "Took"), ["3 resources"]);
  assert.equal(await column(page, "Past grants", "Serial").count(), 0);
});

test(
  "a hung run is held while its process lives, and once ttl= keeps its lock for its period",
  IN_BROWSER,
  async (t) => {
    const { env } = cluster;
    const { child, done } = spawnCleat(["run", "hung", "--", "sleep", "600"], { env });
    t.after(() => (child.kill("SIGTERM"), done));
    const [page, once] = await Promise.all([
      openPage(t, node, { hash: lockHash("hung") }),
      cleat(["once", "shut", "ttl=1h", "owner=cron@db1", "--", "true"], { env }),
    ]);
    assert.equal(once.code, 0);
    await lists(column(page, "Holders", "Expires"), ["held while its process lives"]);
    await shows(page.locator("#diagnosis"), /held while its process lives, even if its work hangs/);

    await goTo(page, lockHash("shut"));
    await shows(page.locator("#diagnosis"), /Held by cron@db1.*The work is over/s);
    await run(node, "release", { name: "shut", force: true });
    await shows(page.locator("#diagnosis"), /^Free/);
  },
);

test("the page of jobs has each one's last run and last success, and polls only while shown", IN_BROWSER, async (t) => {
  await runJob("cron/backup", { owner: "cron@db1" }, { result: "ok" });
  await runJob("cron/backup", { owner: "cron@db2" }, { result: "failed", detail: "exit 2" });
  await runJob("cron/<b>never", { owner: "cron@db1" }, { result: "failed" });
  await run(node, "acquire", { name: "cron/report", owner: "cron@app1", serial: 12 });
  await runJob("cron/no-job", {});
  const asked = [];
  const prepare = (page) => page.on("request", (request) => asked.push(request.url().split("/").at(-1)));
  const page = await openPage(t, node, { prepare, viewport: { width: 320, height: 640 } });
  /** What the page asks for in a whole round of polls, from now. */
  const nextRound = async () => {
    asked.length = 0;
    await eventually(() => asked.filter((path) => path === "status").length >= 2);
    return asked.join(" ");
  };

  await page.getByRole("link", { name: "Jobs" }).click();
  await page.locator("#jobs").waitFor();
  await page.keyboard.press("/");
  await page.keyboard.type("CRON/");
  await lists(column(page, "Jobs", "Job"), ["cron/<b>never", "cron/backup", "cron/report"]);
  await lists(column(page, "Jobs", "Result"), ["failed", "failedexit 2", ""]);
  await lists(column(page, "Jobs", "Ran on"), ["cron@db1", "cron@db2", ""]);
  await lists(column(page, "Jobs", "Serial"), ["", "", "12"]);
  await shows(column(page, "Jobs", "Running").last(), /^cron@app1\s*for/);
  assert.match((await column(page, "Jobs", "Last success").allTextContents()).join("|"), /^never\|\d+s ago.*\|never$/);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
  assert.doesNotMatch(await nextRound(), /audit|locks|show/);

  await page.getByRole("link", { name: "cron/backup" }).click();
  await shows(focused(page), /cron\/backup.*Last run failed/s);
  assert.doesNotMatch(await nextRound(), /audit|jobs/);
});
