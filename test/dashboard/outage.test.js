import assert from "node:assert/strict";
import { test } from "node:test";
import { startCluster } from "../support/cluster.js";
import { IN_BROWSER, lists, lockHash, openPage, run, shows } from "./support/browser.js";

test(
  "the page tells of a member that is down, a lost majority, a dead node, and their return",
  IN_BROWSER,
  async (t) => {
    const cluster = await startCluster();
    t.after(() => cluster.close());
    const leader = await cluster.leader();
    const [viewed, other] = await cluster.followers();
    await run(leader, "acquire", { name: "db", owner: "deploy@web1" });
    const page = await openPage(t, viewed);
    const member = ({ id }) => page.locator(`#members [data-key="${id}"]`);
    const [health, warning] = [page.locator("#health"), page.locator("#warning")];

    await shows(health, /Live/);
    await shows(member(viewed), /this node\s+Up/);
    await shows(member(await cluster.leader()), /Leader/);
    await lists(page.locator("#results .lock-name"), ["db"]);

    await other.kill();
    await shows(member(other), /Down/);
    await shows(health, /1 member down/);

    await leader.kill();
    await shows(warning, new RegExp(`${viewed.id} is cut off from the majority`));
    // A page that is first opened now is as useful as one that was open already.
    await page.goto(`${viewed.url}/${lockHash("db")}`);
    await page.reload();
    await shows(warning, /cut off/);
    await shows(page.locator("#diagnosis"), /Held by deploy@web1/);

    await viewed.kill();
    await shows(warning, /is not answering/);
    assert.match(await page.locator("#diagnosis").innerText(), /Held by deploy@web1/);

    await Promise.all(cluster.nodes.map((node) => node.start()));
    await shows(health, /Live/);
    await lists(warning, [""]);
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
