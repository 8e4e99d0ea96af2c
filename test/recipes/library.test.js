import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { quote } from "../cli/support/shell.js";
import { blocks, exits, siteFor } from "./support/recipes.js";

const [CAMPAIGN, OBSERVE] = blocks("Leader election", "js", "js");
const [WITHOUT_CLUSTER] = blocks("Test an application without a cluster", "js");
const CONNECT = 'import { connect } from "cleat"; const locks = connect();';

/** Inside the package, "cleat" names the package itself. */
function startModule(site, ...lines) {
  const root = fileURLToPath(new URL("../..", import.meta.url));
  return site.start(`cd ${quote(root)} && exec node --input-type=module -e ${quote(lines.join("\n"))}`);
}

test("an observer sees a candidate lead, and then resign", async (t) => {
  const site = await siteFor(t);
  const observer = startModule(site, CONNECT, OBSERVE);
  await observer.prints(/^nobody leads\n$/);
  const schedule = `async function schedule({ signal, fence }) {
    console.log(signal.aborted, fence);
    await new Promise((resolve) => process.stdin.once("data", resolve));
  }`;
  const candidate = startModule(site, CONNECT, schedule, CAMPAIGN);
  await observer.prints(/:8080\n$/);
  const [, fence] = await candidate.prints(/^false (\d+)\n/);
  assert.equal((await site.lock("scheduler")).holders[0].fence, Number(fence));

  candidate.type("done\n");
  await observer.prints(/^nobody leads\n.*:8080\nnobody leads\n$/);
});

test("a program takes a lock on a node of its own, and then ends by itself", async (t) => {
  const site = await siteFor(t);
  const work = 'console.log((await locks.acquire("db")).name);';
  const { stdout } = await exits(startModule(site, WITHOUT_CLUSTER.replace("// …", work)), 0);

  assert.equal(stdout, "db\n");
  assert.equal(await site.lock("db"), undefined);
});
