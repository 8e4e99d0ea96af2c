// `cleat run` when the cluster, the grant or `cleat run` itself fails.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { listProcesses } from "../../dist/cli/supervise/process-table.js";
import { connect } from "../../dist/client/index.js";
import { startCluster } from "../support/cluster.js";
import { isAlive, shellFor, until } from "./support/shell.js";

const cluster = await startCluster();
const locks = connect({ endpoints: cluster.endpoints });
after(async () => {
  await locks.close();
  await cluster.close();
});

/** A job that shrugs off SIGTERM, with a child, an orphan, a daemon and, on Linux, an orphan with no environment. */
const STUBBORN_JOB = `
exec >/dev/null 2>&1
trap '' TERM HUP
sleep 600 & echo $! >>pids
(sleep 600 & echo $! >>pids)
node -p 'c = child_process.spawn("sleep", ["600"], { detached: true, stdio: "ignore" }); c.unref(); "" + c.pid' >>pids
${process.platform === "linux" ? '(env -i SCRATCH="$SCRATCH" sleep 600 & echo $! >>pids)' : ""}
trap 'touch terminated' TERM
echo $$ >>pids
echo $PPID >parent
touch ready
while :; do sleep 600 & wait $!; done`;

async function startStubborn(t, line, start = "start") {
  const shell = shellFor(t, cluster.endpoints);
  shell.write("job", STUBBORN_JOB);
  const run = shell[start](line);
  await until(
    () => shell.has("ready"),
    () => JSON.stringify(run.output),
  );
  const pids = shell.read("pids").trim().split("\n").map(Number);
  const survivors = () => pids.filter(isAlive);
  assert.deepEqual(survivors(), pids);
  return { shell, run, survivors, cleat: Number(shell.read("parent")) };
}

/** Takes the lock as soon as the cluster lets go of it, and says what was still running then. */
async function survivorsAtHandOver(name, survivors) {
  return locks.withLock(name, { wait: "1m" }, ({ previous }) => ({ end: previous.end, survivors: survivors() }));
}

function watchdogOf(cleat, job) {
  return listProcesses().find(({ pid, parent }) => parent === cleat && !job.includes(pid))?.pid;
}

for (const start of ["start", "startOnTerminal"]) {
  for (const signal of ["SIGKILL", "SIGSTOP"]) {
    test(`after ${signal} to cleat, the whole job is dead before the lock passes on (${start})`, async (t) => {
      const name = `${signal}-${start}`;
      const line = `{ cleat run ${name} ttl=3s -- sh job; echo exit $?; } | { cat; echo sibling lives; }; echo shell lives`;
      const { shell, run, survivors, cleat } = await startStubborn(t, line, start);
      process.kill(cleat, signal);
      assert.deepEqual(await survivorsAtHandOver(name, survivors), { end: "expired", survivors: [] });
      assert.ok(shell.has("terminated"));

      if (signal === "SIGSTOP") process.kill(cleat, "SIGCONT");
      const code = signal === "SIGSTOP" ? 74 : 137;
      assert.match((await run.done).stdout, new RegExp(`exit ${code}\\s+sibling lives\\s+shell lives`));
    });
  }
}

test("a watchdog that is killed is replaced", async (t) => {
  const { survivors, cleat } = await startStubborn(t, "cleat run replaced ttl=4s -- sh job");
  const job = survivors();
  const first = watchdogOf(cleat, job);
  process.kill(first, "SIGKILL");
  await until(() => ![first, undefined].includes(watchdogOf(cleat, job)));
  process.kill(cleat, "SIGKILL");
  assert.deepEqual(await survivorsAtHandOver("replaced", survivors), { end: "expired", survivors: [] });
});

test("a forced release stops the job without waiting for its TTL", async (t) => {
  const { shell, run, survivors } = await startStubborn(t, "cleat run forced ttl=1h grace=1s -- sh job");
  await locks.release("forced", { force: true });
  const { code, stderr } = await run.done;
  assert.deepEqual([code, survivors(), shell.has("terminated")], [74, [], true]);
  assert.match(stderr, /forced was lost/);
});

test("losing an outer lock stops the job of a nested run", async (t) => {
  const { run, survivors } = await startStubborn(t, "cleat run outer grace=500ms -- cleat run inner -- sh job");
  await locks.release("outer", { force: true });
  assert.deepEqual([(await run.done).code, survivors()], [74, []]);
});

test("max_hold ends the job before the lock passes on", async (t) => {
  await locks.create("bounded", { acquired: false, maxHold: "4s" });
  const { run, survivors } = await startStubborn(t, "cleat run bounded -- sh job");
  assert.deepEqual((await survivorsAtHandOver("bounded", survivors)).survivors, []);
  assert.equal((await run.done).code, 74);
});

test("until ends the job, and a job that exits 0 on SIGTERM is still reported lost", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const job = `sh -c 'trap "echo clean; exit 0" TERM; sleep 600 & wait'`;
  const { code, stdout, stderr } = await shell.run(`cleat run timed until=$(($(date +%s) + 4)) -- ${job}`);
  assert.deepEqual([code, stdout], [74, "clean\n"]);
  assert.match(stderr, /has reached until|timed was lost/);
});

test("once stops its job too, if it is killed", async (t) => {
  const { survivors, cleat } = await startStubborn(t, "cleat once cron ttl=3s -- sh job");
  process.kill(cleat, "SIGKILL");
  assert.deepEqual(await survivorsAtHandOver("cron", survivors), { end: "expired", survivors: [] });
});

test("the leader's death does not disturb the command", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const run = shell.start("cleat run calm ttl=5s -- sh -c 'echo ready; read line; cleat check calm $CLEAT_TOKEN'");
  await run.prints(/ready/);
  const leader = await cluster.leader();
  await leader.kill();
  await shell.fails("cleat run calm wait=5s -- true", 75, /calm/);
  run.type("\n");
  assert.deepEqual(await run.done, { code: 0, signal: null, stdout: "ready\n", stderr: "" });
  await leader.start();
});

test("with no majority, the job gets SIGTERM, then SIGKILL, and run exits 74", async (t) => {
  const { shell, run, survivors } = await startStubborn(t, "cleat run outage ttl=3s -- sh job");
  const majority = cluster.nodes.slice(0, 2);
  await Promise.all(majority.map((node) => node.kill()));
  const { code, stderr } = await run.done;
  assert.deepEqual([code, survivors(), shell.has("terminated")], [74, [], true]);
  assert.match(stderr, /Stopping the command/);
  await Promise.all(majority.map((node) => node.start()));
});
