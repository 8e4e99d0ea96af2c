/* global isSecureContext */
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { eventually, startCluster } from "../support/cluster.js";
import { enqueue, IN_BROWSER, INSECURE_HOST, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { startLossyProxy } from "./support/lossy-proxy.js";
import { button, column, dialog, focused, goTo, toast } from "./support/page-parts.js";

let cluster, node;
before(async () => {
  cluster = await startCluster({ nodes: 1, config: `allowed_hosts: [${INSECURE_HOST}]` });
  [node] = cluster.nodes;
});
after(() => cluster?.close());

const acquire = (name, owner, more) => run(node, "acquire", { name, owner, ...more });
const ownersOf = async (name, kind = "holders") => (await run(node, "show", { name }))[kind].map(({ owner }) => owner);

test("a forced release asks first, hands the lock on, and records who did it and why", IN_BROWSER, async (t) => {
  await acquire("stuck", "deploy@web1");
  await enqueue(t, node, { name: "stuck", owner: "deploy@web2" });
  const page = await openPage(t, node, { hash: lockHash("stuck") });

  await button(page, "Force release").click();
  await shows(page.getByRole("dialog", { name: /Force the release of stuck/ }), /deploy@web1.*deploy@web2 is next/s);
  await lists(focused(page), ["Cancel"]);
  await page.keyboard.press("Enter");
  await lists(focused(page), ["Force release"]);
  assert.deepEqual(await ownersOf("stuck"), ["deploy@web1"]);

  await page.keyboard.press("Enter");
  await page.getByLabel("Note").fill("its <b>host</b> is gone");
  await page.keyboard.press("Enter");
  await shows(toast(page), /Released stuck/);
  await shows(page.locator("#diagnosis"), /Held by deploy@web2/);
  assert.deepEqual(await ownersOf("stuck"), ["deploy@web2"]);
  await lists(column(page, "Past grants", "Detail"), ["by 127.0.0.1: its <b>host</b> is gone"]);

  await run(node, "release", { name: "stuck-too", force: true, id: (await acquire("stuck-too", "cron@db1")).id });
  await page.getByRole("link", { name: "Admin actions on this lock" }).click();
  await lists(column(page, "Audit trail", "Note"), ["its <b>host</b> is gone"]);
  await shows(
    page.locator("#audit tbody"),
    /force_release\s+stuck\s+no key\s*from 127.0.0.1\s+grant \d+ of deploy@web1/,
  );
  await page.locator("#audit-search").fill("");
  await shows(column(page, "Audit trail", "Name").first(), /^stuck-too$/);
});

test("two people who confirm the same release at once end only that grant", IN_BROWSER, async (t) => {
  await acquire("both", "deploy@web1");
  for (const owner of ["deploy@web2", "deploy@web3"]) await enqueue(t, node, { name: "both", owner });
  // Neither release goes on until both have been sent, so nothing that a page checks beforehand can save it.
  const held = [];
  const prepare = (page) =>
    page.route("**/commands/release", async (route) => {
      if (held.push(route) === 2) await Promise.all(held.map((each) => each.continue()));
    });
  const pages = await Promise.all([1, 2].map(() => openPage(t, node, { hash: lockHash("both"), prepare })));
  await Promise.all(pages.map((page) => button(page, "Force release").click()));
  await Promise.all(pages.map((page) => button(page, "Release now").click()));

  const told = await eventually(async () => {
    const said = pages.map((page) => page.locator("#toast, #action-problem").allTextContents());
    const texts = (await Promise.all(said)).map((parts) => parts.join(""));
    return texts.every(Boolean) && texts.sort();
  });
  assert.equal(told[0], "Released both.");
  assert.match(told[1], /The grant of deploy@web1 had already ended/);
  assert.deepEqual(await ownersOf("both"), ["deploy@web2"]);
});

test("when the lock changes hands under the dialog, a second Enter or click ends nothing", IN_BROWSER, async (t) => {
  let { token } = await acquire("moved", "deploy@web1");
  const handTo = async (owner) => {
    await run(node, "release", { name: "moved", token });
    ({ token } = await acquire("moved", owner));
  };
  const page = await openPage(t, node, { hash: lockHash("moved") });
  await button(page, "Force release").click();
  await handTo("deploy@web2");
  await button(page, "Release now").press("Enter");
  await shows(dialog(page), /deploy@web2.*changed hands/s);
  await lists(focused(page), ["Cancel"]);
  await page.keyboard.press("Enter");
  await dialog(page).waitFor({ state: "hidden" });
  assert.deepEqual(await ownersOf("moved"), ["deploy@web2"]);

  await shows(page.locator("#diagnosis"), /Held by deploy@web2/);
  await button(page, "Force release").click();
  await handTo("deploy@web3");
  await button(page, "Release now").click();
  await shows(dialog(page), /deploy@web3.*changed hands/s);
  await button(page, "Release now").dispatchEvent("click", { detail: 2 });
  await shows(dialog(page), /changed hands/);
  assert.deepEqual(await ownersOf("moved"), ["deploy@web3"]);
  await button(page, "Release now").click();
  await shows(page.locator("#diagnosis"), /^Free/);
  await eventually(async () => (await focused(page).getAttribute("id")) === "lock");
});

test("one holder of a busy semaphore can be ended, and so can one waiter", IN_BROWSER, async (t) => {
  const name = "pool";
  await run(node, "create", { name, resources: 3, acquired: false });
  for (const owner of ["stuck@gpu1", "sound@gpu2"]) await acquire(name, owner);
  const { token } = await acquire(name, "brief@gpu3");
  for (const owner of ["lucky@gpu4", "next@gpu5", "unwanted@gpu6"]) await enqueue(t, node, { name, owner });
  const page = await openPage(t, node, { hash: lockHash(name) });

  await button(page, "End the wait of lucky@gpu4").click();
  await run(node, "release", { name, token });
  await button(dialog(page), "End the wait").click();
  await shows(toast(page), /lucky@gpu4 was no longer waiting/);
  assert.deepEqual(await ownersOf(name), ["stuck@gpu1", "sound@gpu2", "lucky@gpu4"]);

  await button(page, "End the wait of unwanted@gpu6").click();
  await button(dialog(page), "End the wait").click();
  await shows(toast(page), /Ended the wait of unwanted@gpu6/);
  assert.deepEqual(await ownersOf(name, "waiters"), ["next@gpu5"]);

  const endOthers = async (owner) => {
    const { id } = (await run(node, "show", { name, owner })).holders[0];
    await run(node, "release", { name, force: true, id });
  };
  await button(page, "End the grant of stuck@gpu1").click();
  await shows(dialog(page), /2 other grants stay/);
  await endOthers("lucky@gpu4");
  await button(dialog(page), "End the grant").click();
  await shows(toast(page), /Ended the grant of stuck@gpu1/);
  assert.deepEqual(await ownersOf(name), ["sound@gpu2", "next@gpu5"]);

  await lists(column(page, "Holders", "Owner"), ["sound@gpu2", "next@gpu5"]);
  await button(page, "Force release").click();
  await acquire(name, "unseen@gpu7");
  await endOthers("next@gpu5");
  await button(page, "Release now").click();
  await shows(toast(page), /Ended 1 grant of pool. 1 had already ended/);
  assert.deepEqual(await ownersOf(name), ["unseen@gpu7"]);
});

test("after a lost reply or request, a repeat tells the true outcome, also on plain HTTP", IN_BROWSER, async (t) => {
  await acquire("lost", "deploy@web1");
  for (const owner of ["deploy@web2", "deploy@web3"]) await enqueue(t, node, { name: "lost", owner });
  const proxy = await startLossyProxy(t, node);
  const page = await openPage(t, proxy, { hash: lockHash("lost") });
  assert.equal(await page.evaluate(() => isSecureContext), false);
  const confirmInVain = async (verb, loses) => {
    proxy.loses = loses;
    await button(page, verb).click();
    await shows(dialog(page), /It may or may not have taken effect/);
    proxy.loses = undefined;
  };

  for (const [loses, before, meanwhile, afterwards] of [
    ["replies", "deploy@web1", "deploy@web2", "deploy@web2"],
    ["requests", "deploy@web2", "deploy@web2", "deploy@web3"],
  ]) {
    await button(page, `End the grant of ${before}`).click();
    await confirmInVain(/^End the grant$/, loses);
    assert.deepEqual(await ownersOf("lost"), [meanwhile]);
    assert.equal(await page.getByLabel("Note").isEditable(), false);
    await button(page, "Try again").click();
    await lists(toast(page), [`Ended the grant of ${before}.`]);
    assert.deepEqual(await ownersOf("lost"), [afterwards]);
  }
  assert.equal((await run(node, "audit", { name: "lost" })).audit.length, 2);

  await run(node, "freeze", { prefix: "lost" });
  await button(page, "Thaw lost*").click();
  await confirmInVain("Thaw now", "replies");
  await run(node, "freeze", { prefix: "lost", note: "a later freeze" });
  await button(page, "Try again").click();
  await lists(toast(page), ["Thawed lost*."]);
  assert.equal((await run(node, "thaw", { prefix: "lost" })).thawed, true);
});

test("an admin freezes and thaws, and the banner and the stuck lock tell of it", IN_BROWSER, async (t) => {
  const name = "prod/db";
  await run(node, "create", { name, acquired: false });
  const page = await openPage(t, node, { hash: lockHash(name) });
  await button(page, "Freeze…").click();
  assert.equal(await focused(page).inputValue(), name);
  await page.getByLabel("Prefix").fill("prod/*");
  await page.getByLabel("Note").fill("<i>sale</i>\u202e");
  await page.getByLabel("Thaw after").fill("2h");
  await page.getByLabel("priority").fill("100");
  await page.keyboard.press("Enter");
  await shows(dialog(page), /Nothing was changed.*Leave out the \*/);
  await page.getByLabel("Prefix").fill("prod/");
  await page.keyboard.press("Enter");

  const told =
    /prod\/\* is frozen. Nothing below priority 100 is granted for another (2h|1h 59m).*“<i>sale<\/i>\\u202e”/;
  await shows(page.locator("#freezes"), told);
  await shows(page.locator("#diagnosis"), /^Nobody holds it/);
  await shows(page.locator("#diagnosis"), told);
  await enqueue(t, node, { name, owner: "deploy@web1" });

  await goTo(page, "view=audit");
  await shows(page.locator("#audit tbody tr").first(), /freeze\s+prod\/\*.*ttl=2h min_priority=100/s);
  await button(page, "Thaw prod/*").click();
  await page.getByLabel("Note").fill("the sale is over");
  await button(page, "Thaw now").click();
  await lists(page.locator("#freezes"), [""]);
  await shows(page.locator("#audit tbody tr").first(), /thaw\s+prod\/\*.*the sale is over/s);
  assert.deepEqual(await ownersOf(name), ["deploy@web1"]);
});

test("the 60th holder, waiter, past grant, job and admin action can all be reached", IN_BROWSER, async (t) => {
  const name = "crowd";
  const locks = connect({ endpoints: cluster.endpoints });
  t.after(() => locks.close());
  const sixty = (make) => Promise.all(Array.from({ length: 60 }, (_, at) => make(at + 1)));
  await run(node, "create", { name, resources: 60, acquired: false });
  await run(node, "admin", { name, keep_history: 100 });
  await sixty(async (at) => (await locks.acquire(name, { owner: `past-${at}` })).release());
  await sixty((at) => locks.acquire(name, { owner: `holder-${at}` }));
  void sixty((at) => locks.acquire(name, { owner: `waiter-${at}`, wait: "forever" })).catch(() => {});
  await sixty((at) => locks.acquire(`batch/${100 + at}`, { serial: 1 }));
  await sixty((at) => run(node, "release", { name: "batch/101", force: true, id: 0, note: `try ${at}` }));
  const page = await openPage(t, node, { hash: lockHash(name) });
  const hasRows = (table, title, count) => eventually(async () => (await column(page, table, title).count()) === count);

  await shows(page.locator('[data-key="Queue"]'), /1 to 50 of 60/);
  await button(page, "Next waiters").click();
  await shows(column(page, "Queue", "Place").last(), /^60$/);
  await lists(focused(page), ["Next"]);
  await shows(page.locator("#diagnosis"), /60 waiting; waiter-1 is next/);
  await button(page, "Next holders").click();
  await shows(column(page, "Holders", "Owner").last(), /^holder-60$/);
  for (const last of [/^past-21$/, /^past-1$/]) {
    await button(page, "Next past grants").click();
    await shows(column(page, "Past grants", "Owner").last(), last);
  }

  await page.getByLabel("Search holders and waiters by owner").fill("R-60");
  await lists(column(page, "Queue", "Place"), ["60"]);
  await lists(column(page, "Holders", "Owner"), ["holder-60"]);
  await shows(page.locator('[data-key="Queue"]'), /1 found among 60/);
  await button(page, "End the wait of waiter-60").click();
  await button(dialog(page), "End the wait").click();
  await shows(page.locator('[data-key="Queue"]'), /0 found among 59/);

  await goTo(page, "view=jobs&search=batch/");
  await button(page, "Next jobs").click();
  await shows(column(page, "Jobs", "Job").last(), /^batch\/160$/);
  await button(page, "Previous jobs").click();
  await hasRows("Jobs", "Job", 50);
  await goTo(page, "view=audit&name=batch/101");
  await button(page, "Next admin actions").click();
  await hasRows("Audit trail", "Note", 10);
});
