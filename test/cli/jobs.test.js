// Results, `once every=` and `hold`, as a shell script meets them.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { listProcesses } from "../../dist/cli/supervise/process-table.js";
import { startCluster } from "../support/cluster.js";
import { lockAt, shellFor, until } from "./support/shell.js";

const cluster = await startCluster({ nodes: 1, args: ["--metrics-locks", "cron/*,exact"] });
after(() => cluster.close());

const lock = (name) => lockAt(cluster.endpoints[0], name);
const ending = async (name) => {
  const { end, result, detail } = (await lock(name))?.last_run ?? {};
  return [end, result, detail];
};
const queued = (name, count = 1) => until(async () => (await lock(name))?.waiters.length === count);
const awaitFile = (file) => `until [ -e ${file} ]; do sleep 0.05; done`;
const SHOW_PREVIOUS = `sh -c 'echo "$CLEAT_PREVIOUS_END/$CLEAT_PREVIOUS_RESULT"'`;
/** A period that began a moment ago, so that no test straddles two. */
const TODAY = `every=1d tz=UTC offset=${Math.floor(Date.now() / 1000) % 86_400}s`;

test("run says how its command ended, and the next command is told", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const next = () => shell.ok(`cleat run told -- ${SHOW_PREVIOUS}`);
  assert.equal(await next(), "/");
  assert.deepEqual(await ending("told"), ["released", "ok", "exit 0"]);
  await shell.run("cleat run told -- sh -c 'exit 7'");
  assert.deepEqual(await ending("told"), ["released", "failed", "exit 7"]);

  const cancelled = shell.start("exec cleat run told -- sh -c 'echo on; exec sleep 60'");
  await cancelled.prints(/on/);
  cancelled.kill("SIGTERM");
  await cancelled.done;
  assert.deepEqual(await ending("told"), ["released", "failed", "SIGTERM"]);
  await shell.fails("cleat run told -- ./missing", 127, /no such command/);
  assert.equal(await next(), "released/failed", "a command that never started hides no failure");

  await shell.ok('cleat release told "$(cleat acquire told)"');
  assert.equal(await next(), "released/unknown");
});

test("a command that is stopped for max_hold is not taken for finished", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.ok("cleat create capped acquired=false max_hold=2s");
  assert.equal((await shell.run("cleat run capped -- sleep 60")).code, 74);
  assert.match(await shell.ok(`cleat run capped -- ${SHOW_PREVIOUS}`), /^(released\/failed|expired\/unknown)$/);
});

test("a serial is put back if its command cannot start, its token cannot be written, or its waiter has died", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.fails("cleat run numbered serial=9 -- /etc/passwd", 126, /not executable/);
  await shell.fails("cleat acquire numbered serial=8 >/dev/full", 70, /Cannot write/);
  await shell.fails("cleat hold numbered serial=7 max=1m >/dev/full", 70, /Cannot write/);
  const token = await shell.ok("cleat acquire numbered serial=1");
  const dead = shell.start("exec cleat run numbered serial=6 ttl=3s -- touch ran");
  await queued("numbered");
  const older = shell.start("cleat run numbered serial=5 -- printenv CLEAT_SERIAL");
  await queued("numbered", 2);
  dead.kill("SIGKILL");
  await cluster.nodes[0].request("/v1/locks/numbered/release", { body: { token } });
  assert.deepEqual([(await older.done).stdout, shell.has("ran")], ["5\n", false]);
  await shell.fails("cleat run numbered serial=5 -- true", 75, /serial 5 already/);
  await shell.fails("cleat run numbered serial=4 busy_exit=9 -- true", 9, /too late/);
  await shell.fails("cleat acquire numbered serial=4", 1, /too late/);
});

test("once every= runs a period once, holds the lock only meanwhile, and is exported as metrics", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.fails(`cleat once cron/a ${TODAY} -- ./missing`, 127, /no such command/);
  const hosts = await Promise.all(
    [1, 2, 3].map(() => shell.run(`cleat once cron/a ${TODAY} -- sh -c 'echo x >>runs; exit 3'`)),
  );
  assert.deepEqual(hosts.map(({ code, stderr }) => [code, stderr]).sort(), [
    [0, ""],
    [0, ""],
    [3, ""],
  ]);
  assert.equal(await shell.ok(`cleat once cron/a ${TODAY} -- echo again`), "");
  assert.deepEqual([shell.read("runs"), (await lock("cron/a")).holder_count], ["x\n", 0]);
  assert.equal(await shell.ok(`for host in 1 2; do cleat once exact ${TODAY}; echo $?; done`), "0\n1");

  await shell.ok(`cleat once 'cron/"b"' serial=202701 -- true; cleat run unlisted -- true`);
  const { text } = await cluster.nodes[0].request("/metrics");
  const series = (name) => text.split("\n").filter((line) => line.startsWith(`cleat_job_${name}{`));
  assert.deepEqual(
    series("last_result").map((line) => /{(.*)}/.exec(line)[1]),
    ['lock="cron/\\"b\\"",result="ok"', 'lock="cron/a",result="failed"', 'lock="exact",result="unknown"'],
  );
  const [good, never] = series("last_success_timestamp_seconds").map((line) => Number(line.split(" ")[1]));
  assert.deepEqual([good * 1000, never], [Date.parse((await lock('cron/"b"')).last_success.ended_at), 0]);
});

test("with retry, a standby takes over from a failure, and those behind it skip once it has succeeded", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const once = (job) => shell.start(`cleat once retried ${TODAY} retry=true wait=5m -- sh -c '${job}'`);
  const first = once(`echo on; ${awaitFile("go")}; exit 1`);
  await first.prints(/on/);
  const standbys = [once("echo $CLEAT_PREVIOUS_RESULT"), once("echo $CLEAT_PREVIOUS_RESULT")];
  await queued("retried", 2);
  shell.write("go");
  const results = await Promise.all(standbys.map(({ done }) => done));
  assert.deepEqual(results.map(({ code, stdout, stderr }) => [code, stdout + stderr]).sort(), [
    [0, ""],
    [0, "failed\n"],
  ]);
});

test("a standby stops waiting when its period ends, and exits 0 while the earlier run goes on", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.start("exec cleat run long -- sh -c 'echo on; exec sleep 600'").prints(/on/);
  assert.equal(await shell.ok("cleat once long every=2s wait=1h -- echo ran"), "");
});

test("a host that skips for any other reason says that nobody ran the job", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.ok("cleat freeze iced/ note=maintenance; cleat admin ahead set_serial=99999999999");
  for (const keys of [TODAY, "every=1s wait=1m", "ttl=1h busy_exit=0"]) {
    await shell.fails(`cleat once iced/job ${keys} -- true`, 75, /frozen.*maintenance.*nobody ran the job/);
  }
  await shell.fails(`cleat once ahead ${TODAY} -- true`, 75, /too late.*nobody ran the job/);
  await shell.fails(
    "cleat once out every=1s wait=1m --endpoints 127.0.0.1:1 -- true",
    69,
    /unavailable.*nobody ran the job/,
  );
});

test("once ttl= records the real end, and frees the lock when the TTL has passed", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  assert.equal((await shell.run("cleat once spaced ttl=23h -- false")).code, 1);
  const [kept] = (await lock("spaced")).holders;
  assert.deepEqual(await ending("spaced"), ["released", "failed", "exit 1"]);
  assert.ok(kept.finished && Date.parse(kept.expires_at) - Date.parse(kept.acquired_at) >= 23 * 3_600_000 - 50);
  await shell.ok("cleat freeze spaced wait=1m && cleat thaw spaced");
  assert.equal((await shell.json("cleat jobs spaced --json")).jobs[0].running, null);
  assert.equal(await shell.ok("cleat once spaced ttl=23h -- echo again"), "");
  assert.equal(await shell.ok("cleat release spaced force=true; cleat once spaced ttl=23h -- echo again"), "again");

  // Its renewals reach past the TTL, and must not keep the lock for that long.
  const late = shell.start(`cleat once renewed ttl=8s -- sh -c '${awaitFile("go")}'`);
  const deadline = () => lock("renewed").then((found) => Date.parse(found?.holders[0]?.expires_at));
  const first = await until(deadline);
  const renewed = await until(async () => (await deadline()) > first + 2000 && deadline());
  shell.write("go");
  await late.done;
  assert.ok((await deadline()) < renewed - 1000);
  await until(async () => (await lock("renewed")).holder_count === 0);
  assert.deepEqual(
    (await shell.json("cleat history renewed --json")).history.map(({ result }) => result),
    ["ok"],
  );

  await shell.ok("cleat create two resources=2 acquired=false");
  assert.equal(await shell.ok("for host in 1 2 3; do cleat once two ttl=1h -- echo $host; done"), "1\n2");
});

test("combinations that mean nothing are refused, with the reason", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.ok("cleat create pool resources=3 acquired=false");
  const refusals = {
    "once x -- true": /needs ttl or every/,
    "once x every=1d serial=1 -- true": /every or serial/,
    "once x ttl=1h wait=1m -- true": /wait needs every/,
    "once x every=1d release_on_failure=true -- true": /retry=true/,
    "once x every=1d retry=true": /needs a command/,
    "run x as=me -- true": /takes no as/,
    "run x retry=true -- true": /needs serial/,
    "run x serial=1 mode=shared -- true": /exclusive/,
    "run pool serial=1 -- true": /whole of pool/,
    "hold x": /max=DURATION or while_pid/,
    "hold x while_pid=2147483647": /no running process/,
    "hold pool max=1m serial=1": /whole of pool/,
    "release x id=1": /needs force/,
    "release x force=true result=ok": /holder's to give/,
    "freeze 'prod/*'": /Leave out the \*/,
    freeze: /needs prefix/,
  };
  for (const [words, reason] of Object.entries(refusals)) await shell.fails(`cleat ${words}`, 2, reason);
});

const keepersIn = (shell) => listProcesses().filter(({ carries }) => carries(`SCRATCH=${shell.env.SCRATCH}`));

test("hold outlives its shell and its ttl, and its process ends with the release", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const token = await shell.ok("bash -c 'TOKEN=$(cleat hold steps ttl=2s max=1h serial=3 3>&1 200>&1); echo $TOKEN'");
  const [{ expires_at }] = (await lock("steps")).holders;
  await until(async () => Date.parse((await lock("steps")).holders[0].expires_at) > Date.parse(expires_at) + 2000);
  assert.match(await shell.ok("cleat show steps"), /held while its process lives/);
  await shell.fails("cleat hold steps wait=0 max=1h", 75, /is held by/);
  await shell.ok(`cleat release steps ${token} result=ok`);
  await until(() => keepersIn(shell).length === 0);
  assert.deepEqual([await ending("steps"), (await lock("steps")).serial], [["released", "ok", null], 3]);
});

test("a hold that nobody releases ends as expired: at max or max_hold, with its while_pid, or after its process is killed", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const expires = (name) => until(async () => (await ending(name))[0] === "expired" && keepersIn(shell).length === 0);
  await shell.ok("cleat hold by-max max=300ms ttl=1h");
  await expires("by-max");
  await shell.ok("cleat hold by-pid while_pid=$$ ttl=1h serial=1 >token; cleat check by-pid $(cat token)");
  await expires("by-pid");
  assert.equal((await lock("by-pid")).serial, 1);
  await shell.ok("cleat create by-cap acquired=false max_hold=1s; cleat hold by-cap max=1h");
  await expires("by-cap");
  await shell.ok("cleat hold by-death max=1h ttl=1s until=2036-01-01T00:00Z");
  process.kill(keepersIn(shell)[0].pid, "SIGKILL");
  await expires("by-death");
});

test("a hold that is interrupted or killed while it waits leaves the queue", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.ok("cleat acquire crowded");
  for (const signal of ["SIGINT", "SIGKILL"]) {
    const waiting = shell.start("exec cleat hold crowded max=1h ttl=1h");
    await queued("crowded");
    waiting.kill(signal);
    assert.equal((await waiting.done).code, signal === "SIGINT" ? 130 : null);
    await queued("crowded", 0);
  }
  await until(() => keepersIn(shell).length === 0);
});
