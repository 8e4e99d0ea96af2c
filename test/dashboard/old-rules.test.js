import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { startCluster } from "../support/cluster.js";
import { IN_BROWSER, lists, lockHash, openPage, run, shows } from "./support/browser.js";
import { button, dialog, focused, goTo, toast } from "./support/page-parts.js";

test("at version 1 of the rules the page says what must wait, and can still force a release", IN_BROWSER, async (t) => {
  const env = { NODE_OPTIONS: `--import=${new URL("support/knows-version-1.js", import.meta.url)}` };
  // The bundle that bin/cleat.js runs has its own copy of the class that is patched.
  const program = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
  const cluster = await startCluster({ nodes: 1, env, program });
  t.after(() => cluster.close());
  const [node] = cluster.nodes;
  assert.equal((await node.status()).rules_version, 1);
  const { token } = await run(node, "acquire", { name: "db", owner: "deploy@web1" });
  const page = await openPage(t, node, { hash: lockHash("db") });

  for (const name of ["End the grant of deploy@web1", "Freeze…"]) {
    await button(page, name).click();
    await shows(dialog(page), /This needs an upgrade.*version 1 of the rules/);
    await lists(dialog(page).getByRole("button"), ["Cancel"]);
    await page.keyboard.press("Escape");
  }

  await button(page, "Force release").click();
  await shows(dialog(page), /deploy@web1.*version 1 of the rules.*no note/s);
  await run(node, "release", { name: "db", token });
  await run(node, "acquire", { name: "db", owner: "deploy@web2" });
  await button(page, "Release now").click();
  await shows(dialog(page), /deploy@web2.*changed hands/s);
  await lists(focused(page), ["Cancel"]);
  await button(page, "Release now").click();
  await shows(toast(page), /Released db/);
  assert.equal((await run(node, "show", { name: "db" })).holder_count, 0);

  await goTo(page, "view=audit");
  await shows(page.locator("#audit"), /None are recorded until every member is upgraded/);
  await node.kill();
  node.env = {};
  await node.start();
  await shows(page.locator("#audit"), /No admin actions yet/);
  await button(page, "Freeze…").click();
  await button(page, "Freeze now").waitFor();
});
