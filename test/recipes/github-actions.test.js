import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { quote, shellFor } from "../cli/support/shell.js";
import { skipWithout } from "../support/keys.js";
import { deploySiteFor, exits } from "./support/recipes.js";

const LOCK = "deploy/production";
const WORKFLOW = quote(fileURLToPath(new URL("../../deploy/ci/github-actions.yml", import.meta.url)));
const RUNNER = quote(fileURLToPath(new URL("support/github-runner.js", import.meta.url)));

function startRun(site, number, more) {
  const env = { WHO: String(number), GITHUB_RUN_NUMBER: String(number), GITHUB_SHA: `commit-${number}`, ...more };
  return site.start(`exec node ${RUNNER} ${WORKFLOW}`, env);
}

/** Waits for a run to end, and gives its log, which must not hold its token. */
async function ends(site, run, status) {
  const { stdout, stderr } = await run.done;
  const log = stdout + stderr;
  assert.match(log, new RegExp(`^Job: ${status}$`, "m"));
  const { stdout: tokens } = await site.run("jq -r .token temp-*/grant.json");
  assert.match(tokens, /^\w{20}/);
  for (const token of tokens.trim().split("\n")) assert.ok(!log.includes(token), log);
  return log;
}

const skipLinting = skipWithout("actionlint") || skipWithout("shellcheck");
test("actionlint and ShellCheck find no fault in the workflow", { skip: skipLinting }, async (t) => {
  const shell = shellFor(t, "");
  await exits(shell.start(`actionlint ${WORKFLOW}`), 0);

  // Where actionlint cannot run ShellCheck, it passes in silence.
  const unquoted = shell.start(`sed 's/"$LOCK"/$GITHUB_REF/' ${WORKFLOW} | actionlint -`);
  assert.match((await exits(unquoted, 1)).stdout, /SC2086/);
});

describe("the steps for GitHub Actions", { skip: skipWithout("jq") || skipWithout("bash"), concurrency: 2 }, () => {
  test("the lock is held across the steps, and an older run deploys nothing", async (t) => {
    const site = await deploySiteFor(t);
    const run = startRun(site, 2, { PAUSE: "smoke-test" });
    await site.logs("2 smoke-test");
    assert.equal((await site.lock(LOCK)).holders[0].note, "commit-2");
    assert.match(await site.ok("ls -l temp-2-*/grant.json"), /^-rw-------/);
    site.resume("2");
    await ends(site, run, "success");

    const log = await ends(site, startRun(site, 1), "failure");
    assert.match(log, /1 comes too late/);
    assert.deepEqual(log.match(/^Step .*/gm), ['Step "Wait for the lock" ended with 75']);
    assert.deepEqual(site.log, ["2 deploy", "2 smoke-test"]);
    assert.deepEqual(await site.endings(LOCK), ["released ok"]);
  });

  test("a run that fails says so, and its re-run rolls back", async (t) => {
    const site = await deploySiteFor(t);
    await ends(site, startRun(site, 1, { FAIL: "deploy" }), "failure");
    await ends(site, startRun(site, 1), "success");

    assert.deepEqual(site.log, ["1 deploy", "1 roll-back", "1 deploy", "1 smoke-test"]);
    assert.deepEqual(await site.endings(LOCK), ["released failed", "released ok"]);
  });

  test("a cancelled run leaves the queue, or keeps the lock until its job has ended and is rolled back", async (t) => {
    const site = await deploySiteFor(t);
    const deploying = startRun(site, 1, { PAUSE: "deploy", LINGER: "true" });
    await site.logs("1 deploy");
    const waiting = startRun(site, 2);
    await site.queues(LOCK);
    waiting.kill("SIGINT");
    await ends(site, waiting, "cancelled");
    await site.queues(LOCK, 0);

    deploying.kill("SIGINT");
    await deploying.prints(/^Job: cancelled$/m);
    const next = startRun(site, 3);
    await site.queues(LOCK);
    deploying.type("end\n");
    await ends(site, deploying, "cancelled");
    await ends(site, next, "success");
    assert.deepEqual(site.log, ["1 deploy", "3 roll-back", "3 deploy", "3 smoke-test"]);
    assert.deepEqual(await site.endings(LOCK), ["expired null", "released ok"]);
  });

  test("a run that has lost the lock fails before its next step", async (t) => {
    const site = await deploySiteFor(t);
    const run = startRun(site, 1, { PAUSE: "deploy" });
    await site.logs("1 deploy");
    await site.forceRelease(LOCK);
    site.resume("1");

    await ends(site, run, "failure");
    assert.deepEqual(site.log, ["1 deploy"]);
  });
});
