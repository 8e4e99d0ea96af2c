/* global getComputedStyle */
import assert from "node:assert/strict";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { startNodes } from "../limits/support/nodes.js";
import { eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { IN_BROWSER, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { column, goTo } from "./support/page-parts.js";

test(
  "the page tells of a member that is down, a lost majority, a dead node, and their return",
  IN_BROWSER,
  async (t) => {
    const cluster = await startCluster();
    t.after(() => cluster.close());
    const leader = await cluster.leader();
    const [viewed, other] = await cluster.followers();
    await run(leader, "acquire", { name: "db", owner: "deploy@web1", ttl: "1h" });
    const page = await openPage(t, viewed);
    const member = ({ id }) => page.locator(`#members [data-key="${id}"]`);
    const [health, warning] = [page.locator("#health"), page.locator("#warning")];
    const isGrey = () => page.locator("#lock").evaluate((lock) => getComputedStyle(lock).filter === "grayscale(1)");

    await shows(health, /Live/);
    await shows(member(viewed), /this node\s+Up/);
    await shows(member(await cluster.leader()), /Leader/);
    await lists(page.locator("#results .lock-name"), ["db"]);

    await other.kill();
    await shows(member(other), /Down/);
    await shows(health, /1 member down/);

    await leader.kill();
    await shows(warning, new RegExp(`${viewed.id} is cut off from the majority: it reaches 1 of 3 members`));
    await shows(warning, /from .*\d\d:\d\d:\d\d or earlier/);
    assert.equal(await isGrey(), true);
    await goTo(page, lockHash("taken-elsewhere"));
    await shows(page.locator("#lock"), /Not in this node's copy/);
    // A page that is first opened now is as useful as one that was open already.
    await page.goto(`${viewed.url}/${lockHash("db")}`);
    await page.reload();
    await shows(warning, /cut off/);
    await shows(page.locator("#diagnosis"), /Held by deploy@web1.*As of/);
    await shows(column(page, "Holders", "Expires"), /\d\d:\d\d:\d\d, unless renewed$/);
    const said = await page.locator("#diagnosis").innerText();
    for (let round = 0; round < 2; round++) await page.waitForResponse("**/commands/show");
    assert.equal(await page.locator("#diagnosis").innerText(), said);

    await viewed.kill();
    await shows(warning, /is not answering/);
    assert.match(await page.locator("#diagnosis").innerText(), /Held by deploy@web1/);
    await page.getByRole("searchbox").fill("another");
    await shows(page.locator("#results"), /^Cannot load the locks that match\s+The node did not answer.$/);

    await Promise.all(cluster.nodes.map((node) => node.start()));
    await shows(health, /Live/);
    await lists(warning, [""]);
    assert.equal(await isGrey(), false);
    await shows(page.locator("#results"), /No lock's name contains “another”/);
    await run(leader, "release", { name: "db", force: true });
    await shows(page.locator("#diagnosis"), /^Free/);
  },
);

test("a member that stays short of the commit index is shown to lag", IN_BROWSER, async (t) => {
  const cluster = await startCluster({ nodes: 1 });
  t.after(() => cluster.close());
  // No real member stays both reachable and behind for long enough to be seen, so one is added to the real reply.
  const prepare = (page) =>
    page.route("**/v1/status", async (route) => {
      const status = await cluster.nodes[0].status();
      const slow = { id: "slow", address: "10.0.0.9:7877", role: "follower", reachable: true, match_index: 300 };
      await route.fulfill({ json: { ...status, commit_index: 1500, members: [...status.members, slow] } });
    });
  const page = await openPage(t, cluster.nodes[0], { prepare });
  await shows(page.locator('#members [data-key="slow"]'), /1,200 entries behind/);
});

test("the page shows how full the state is, and warns when it is nearly full", IN_BROWSER, async (t) => {
  const cluster = await startCluster({ nodes: 1, args: ["--max-state-bytes", "100KiB"] });
  t.after(() => cluster.close());
  const [node] = cluster.nodes;
  const page = await openPage(t, node);
  await shows(page.locator("#memory"), /^State \d% of 100 KiB/);
  const take = (name) => node.request("/v1/commands/acquire", { body: { name } });
  for (let count = 0; (await take(`db/${count}`)).status === 200; count++);
  await shows(page.locator("#memory"), /^State (99|100)% of 100 KiB/);
  await shows(page.locator("#warning"), /of its budget of memory\. At the budget, new locks are refused/);
  assert.ok((await page.locator("#memory meter").evaluate((meter) => meter.value)) > 0.98);
  for (let count = 0; count < 20; count++) await run(node, "delete", { name: `db/${count}`, force: true });
  await shows(page.locator("#health"), /Live/);
});

test("the page tells of a member that is being rebuilt, and of members that disagree", IN_BROWSER, async (t) => {
  const nodes = await startNodes(t, { count: 3, expectedErrors: /differ|set aside/ });
  const [leader, ...others] = nodes;
  const verify = () => eventually(async () => (await leader.request("/v1/verify", { body: {} })).body.result);
  await run(leader, "acquire", { name: "db" });
  await verify();
  const page = await openPage(t, { url: `http://${leader.endpoint}` });
  for (const [at, { member }] of others.entries()) member.state.locks.get("db").fence += at + 1;
  assert.equal(await verify(), "split");
  await shows(page.locator("#warning"), /The members disagree\. .* no majority agrees/);

  others[0].member.state.locks.get("db").fence -= 1;
  // With nowhere to set its state aside, it stays as it is for long enough to be seen.
  const { commit_index } = leader.member.status();
  for (let ahead = -5; ahead < 20; ahead++) mkdirSync(join(others[1].data, `diverged-${commit_index + ahead}.backup`));
  assert.equal(await verify(), "differ");
  await shows(page.locator(`#members [data-key="${others[1].id}"]`), /Rebuilding/);
  await shows((await openPage(t, { url: `http://${others[1].endpoint}` })).locator("#health"), /Rebuilding/);
});

test("the page shows the status's warnings until their cause has gone", IN_BROWSER, async (t) => {
  const oldSecret = join(temporaryDirectory(), "old");
  writeFileSync(oldSecret, "old");
  const cluster = await startCluster({ nodes: 1, args: ["--peer-secret", "new", "--peer-old-secret-file", oldSecret] });
  t.after(() => cluster.close());
  const page = await openPage(t, cluster.nodes[0]);

  await shows(page.locator("#warning"), /needs attention.*n1: The old peer secret is still accepted/);
  rmSync(oldSecret);
  await shows(page.locator("#warning"), /^$/);
});
