import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { parse } from "yaml";
import { shellFor, until } from "../cli/support/shell.js";
import { skipWithout } from "../support/keys.js";
import { deploySiteFor, exits, send } from "./support/recipes.js";

const LOCK = "deploy/production";
const PIPELINE = readFileSync(new URL("../../deploy/ci/gitlab-ci.yml", import.meta.url), "utf8");
const { deploy: JOB } = parse(PIPELINE);
const SCRIPT = ["set -eo pipefail", ...JOB.script].join("\n");

/** A runner gives a job's script one fresh shell, in a process group of its own. `-x` is its debug trace. */
function startJob(site, number, more) {
  site.write(`job-${number}.sh`, SCRIPT);
  const predefined = { CI_PIPELINE_IID: String(number), CI_JOB_URL: `https://gitlab.example/jobs/${number}` };
  return site.start(`exec bash -x job-${number}.sh`, { WHO: String(number), ...predefined, ...JOB.variables, ...more });
}

const skipSchema = skipWithout("check-jsonschema") || skipWithout("shellcheck");
test("the pipeline fits GitLab's schema, and ShellCheck passes its script", { skip: skipSchema }, async (t) => {
  const shell = shellFor(t, "");
  shell.write("right.yml", PIPELINE);
  shell.write("misspelt.yml", PIPELINE.replace("timeout:", "timeuot:"));
  shell.write("job.sh", SCRIPT);

  const check = shell.start("check-jsonschema --builtin-schema vendor.gitlab-ci -o json right.yml misspelt.yml");
  const { errors, parse_errors } = JSON.parse((await exits(check, 1)).stdout);
  assert.deepEqual([...new Set([...errors, ...parse_errors].map(({ filename }) => filename))], ["misspelt.yml"]);
  await exits(shell.start("shellcheck --shell=bash job.sh"), 0);
});

describe("the script for GitLab CI", { skip: skipWithout("bash"), concurrency: 2 }, () => {
  test("a job deploys with no token in its trace, and an older pipeline deploys nothing", async (t) => {
    const site = await deploySiteFor(t);
    site.write("deploy.sh", `${site.read("deploy.sh")}printf %s "$CLEAT_TOKEN" > token\n`);
    const { stdout, stderr } = await exits(startJob(site, 2), 0);
    assert.match(stderr, /^\+ cleat run/m);
    assert.ok(!(stdout + stderr).includes(site.read("token")));

    assert.match((await exits(startJob(site, 1), 75)).stderr, /1 comes too late/);
    assert.deepEqual(site.log, ["2 deploy"]);
    assert.deepEqual(await site.endings(LOCK), ["released ok"]);
  });

  test("a job that fails can be retried, and then rolls back", async (t) => {
    const site = await deploySiteFor(t);
    await exits(startJob(site, 1, { FAIL: "deploy" }), 1);
    await exits(startJob(site, 1), 0);

    assert.deepEqual(site.log, ["1 deploy", "1 roll-back", "1 deploy"]);
  });

  test("a cancelled job stops its deploy, and the next one rolls back", async (t) => {
    const site = await deploySiteFor(t);
    const cancelled = startJob(site, 1, { PAUSE: "deploy" });
    await site.logs("1 deploy");
    send(-cancelled.pid, "SIGTERM");
    await cancelled.done;
    await until(async () => (await site.endings(LOCK)).length > 0);

    await exits(startJob(site, 2), 0);
    assert.deepEqual(site.log, ["1 deploy", "2 roll-back", "2 deploy"]);
    assert.deepEqual(await site.endings(LOCK), ["released failed", "released ok"]);
  });
});
