import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { blocks, DEPLOY, deploySiteFor, exits, siteFor } from "./support/recipes.js";

const LOCK = "deploy/production";
const [NEWEST_WINS] = blocks("The newest deploy wins", "sh");
const [FREEZE, HOTFIX, THAW] = blocks("A hotfix during a freeze", "sh", "sh", "sh");
const [DEPLOY_SERVICE, MIGRATE] = blocks("A migration that excludes all deploys", "sh", "sh");

const build = (number, more) => ({ WHO: String(number), BUILD_NUMBER: String(number), ...more });

describe("deploys", { concurrency: 3 }, () => {
  test("a deploy whose host died is rolled back", async (t) => {
    const site = await deploySiteFor(t);
    site.start(DEPLOY, { WHO: "a", PAUSE: "deploy" });
    await site.logs("a deploy");
    site.signalHost("a", "SIGSTOP");
    site.signalHost("a", "SIGKILL");

    await site.ok(DEPLOY, { WHO: "b" });
    assert.deepEqual(site.log, ["a deploy", "b roll-back", "b deploy"]);
    assert.deepEqual(await site.endings(LOCK), ["expired null", "released ok"]);
  });

  test("a deploy that exited 1 is rolled back until that works, and a good one is not", async (t) => {
    const site = await deploySiteFor(t);
    await exits(site.start(DEPLOY, { WHO: "a", FAIL: "deploy" }), 1);
    await exits(site.start(DEPLOY, { WHO: "b", FAIL: "roll-back" }), 1);
    await site.ok(DEPLOY, { WHO: "c" });
    await site.ok(DEPLOY, { WHO: "d" });

    assert.deepEqual(site.log, ["a deploy", "b roll-back", "c roll-back", "c deploy", "d deploy"]);
  });

  test("a deploy that was cancelled is rolled back", async (t) => {
    const site = await deploySiteFor(t);
    const cancelled = site.start(`exec ${DEPLOY}`, { WHO: "a", PAUSE: "deploy" });
    await site.logs("a deploy");
    cancelled.kill("SIGTERM");
    await exits(cancelled, 143);

    await site.ok(DEPLOY, { WHO: "b" });
    assert.deepEqual(site.log, ["a deploy", "b roll-back", "b deploy"]);
    assert.deepEqual(await site.endings(LOCK), ["released failed", "released ok"]);
  });

  test("of the builds that wait only the newest deploys, and an older one never follows it", async (t) => {
    const site = await deploySiteFor(t);
    const running = site.start(NEWEST_WINS, build(1, { PAUSE: "deploy" }));
    await site.logs("1 deploy");
    const overtaken = site.start(NEWEST_WINS, build(2));
    await site.queues(LOCK);
    const newest = site.start(NEWEST_WINS, build(4));
    assert.match((await exits(overtaken, 75)).stderr, /serial 4/);
    site.resume("1");
    await Promise.all([exits(running, 0), exits(newest, 0)]);

    await site.fails(NEWEST_WINS, 75, /3 comes too late/, build(3));
    assert.deepEqual(site.log, ["1 deploy", "4 deploy"]);
  });

  test("a build can be run again until it has succeeded", async (t) => {
    const site = await deploySiteFor(t);
    await exits(site.start(NEWEST_WINS, build(7, { FAIL: "deploy" })), 1);
    await site.ok(NEWEST_WINS, build(7));
    await site.fails(NEWEST_WINS, 75, /serial 7 already/, build(7));

    assert.deepEqual(site.log, ["7 deploy", "7 roll-back", "7 deploy"]);
  });

  test("a hotfix passes a freeze, and only a newer build follows it after the thaw", async (t) => {
    const site = await deploySiteFor(t);
    await site.ok(FREEZE);
    const older = site.start(NEWEST_WINS, build(1));
    await site.queues(LOCK);
    await site.ok(HOTFIX, build(2));
    assert.match((await exits(older, 75)).stderr, /1 comes too late/);

    const newer = site.start(NEWEST_WINS, build(3));
    await site.queues(LOCK);
    assert.deepEqual(site.log, ["2 deploy"]);
    await site.ok(THAW);
    await exits(newer, 0);
    assert.deepEqual(site.log, ["2 deploy", "3 deploy"]);
  });

  test("services deploy side by side, and a migration has the schema to itself", async (t) => {
    const site = await siteFor(t, "deploy", "migrate");
    const deploy = (name, more) => site.start(DEPLOY_SERVICE, { WHO: name, SERVICE: name, ...more });
    const all = ["web", "api"].map((name) => deploy(name, { PAUSE: "deploy" }));
    await Promise.all([site.logs("web deploy"), site.logs("api deploy")]);
    all.push(site.start(MIGRATE, { WHO: "db" }));
    await site.queues("schema", 1);
    all.push(deploy("mail"));
    await site.queues("schema", 2);
    site.resume("web");
    site.resume("api");

    await Promise.all(all.map((started) => exits(started, 0)));
    assert.deepEqual(site.log.slice(2), ["db migrate", "mail deploy"]);
  });
});
