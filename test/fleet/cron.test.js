// Three hosts fire `cleat once` by their own clocks, as cron would, against real nodes that fail.
import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { cleat, eventually, spawnCleat, startCluster, temporaryDirectory } from "../support/cluster.js";

const SHIFTED = `--import=${new URL("support/shifted-clock.js", import.meta.url)}`;
const shifted = (ms, env) => ({ ...env, NODE_OPTIONS: SHIFTED, SHIFT_MS: `${ms}` });
const linesOf = (file) => (existsSync(file) ? readFileSync(file, "utf8").trim().split("\n") : []);

/** Berlin's clocks go back from 03:00 to 02:00 at this moment. */
const AUTUMN = Date.parse("2027-10-31T01:00:00Z");
const HOSTS = [
  { skewMs: -1500, jittersMs: [0, 900, 300, 0, 600] },
  { skewMs: 0, jittersMs: [700, 0, 1200, 500, 0] },
  { skewMs: 1500, jittersMs: [1400, 1100, 0, 1500, 200] },
];

test("each period runs once through jitter, skew, summer time, a leader's death and an outage", async (t) => {
  const periodMs = 8000;
  const periods = [-2, -1, 0, 1, 2].map((count) => AUTUMN + count * periodMs);
  // The nodes' clocks are set before they start, and so are ahead of the hosts' by the time that takes.
  const cluster = await startCluster({ env: shifted(periods[0] - Date.now()) });
  t.after(() => cluster.close());
  const shiftMs = periods[0] - Date.now() - 1600;
  const reach = (time) => sleep(Math.max(0, time - shiftMs - Date.now()));
  const file = join(temporaryDirectory(), "runs");

  const fire = async (name, keys, start, { skewMs, jittersMs }, at) => {
    await reach(start - skewMs + jittersMs[at] + 20);
    const job = ["sh", "-c", 'echo "$0 $CLEAT_SERIAL" >>"$1"', name, file];
    const env = shifted(shiftMs + skewMs, { ...cluster.env, TZ: "Europe/Berlin" });
    const { code, stderr } = await cleat(["once", name, ...keys, "wait=1h", "--", ...job], { env });
    return `${code} ${stderr}`.trim();
  };
  const everyPeriod = periods.flatMap((start, at) => HOSTS.map((host) => fire("often", ["every=8s"], start, host, at)));
  // A daily job is fired on both sides of the change, as a simple cron does in the hour that is repeated.
  const daily = [1, 4].map((at) => fire("daily", ["every=1d"], periods[at], HOSTS[at % 2], at));

  await reach(periods[1] - 1000);
  const leader = await cluster.leader();
  await leader.kill();
  await reach(periods[2] + 3000);
  await leader.start();
  await reach(periods[3] - 2000);
  const down = cluster.nodes.slice(1);
  for (const node of down) node.freeze();
  await reach(periods[3] + 2000);
  for (const node of down) node.thaw();

  assert.deepEqual(new Set(await Promise.all([...everyPeriod, ...daily])), new Set(["0"]));
  const expected = [
    `daily ${Date.parse("2027-10-31T00:00Z") / 1000}`,
    ...periods.map((start) => `often ${start / 1000}`),
  ];
  assert.deepEqual(linesOf(file).sort(), expected);

  const far = await cleat(["once", "often", "every=8s", "--", "true"], {
    env: shifted(shiftMs + 3_600_000, cluster.env),
  });
  assert.equal(far.code, 2);
  assert.match(far.stderr, /clock is (59m|1h).* ahead of the cluster's/);
  assert.equal((await leader.request("/v1/locks/often")).body.serial, periods.at(-1) / 1000);
});

test("with retry, the period of a runner that is killed is finished by one other host", async (t) => {
  const cluster = await startCluster();
  t.after(() => cluster.close());
  const [file, go] = ["runs", "go"].map((name) => join(temporaryDirectory(), name));
  const job = `echo "$0 began $CLEAT_PREVIOUS_RESULT" >>${file}; until [ -e ${go} ]; do sleep 0.05; done; echo "$0 finished" >>${file}`;
  const today = ["every=1d", "tz=UTC", `offset=${Math.floor(Date.now() / 1000) % 86_400}s`];
  const host = (name) =>
    spawnCleat(["once", "report", ...today, "retry=true", "wait=1h", "ttl=3s", "--", "sh", "-c", job, name], {
      env: cluster.env,
    });
  const shown = async () => (await cluster.nodes[0].request("/v1/locks/report")).body;

  const runner = host("first");
  await eventually(() => linesOf(file).length === 1);
  const standbys = [host("standby"), host("standby")];
  await eventually(async () => (await shown()).waiter_count === 2);
  runner.child.kill("SIGKILL");
  await eventually(() => linesOf(file).length === 2);
  writeFileSync(go, "");

  for (const { done } of standbys) assert.equal((await done).code, 0);
  assert.deepEqual(linesOf(file), ["first began ", "standby began unknown", "standby finished"]);
  assert.equal((await shown()).last_run.result, "ok");
});
