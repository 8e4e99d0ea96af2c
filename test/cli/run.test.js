// `cleat run` and `cleat once` while all goes well.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { startCluster } from "../support/cluster.js";
import { isAlive, lockAt, quote, shellFor, until } from "./support/shell.js";

const cluster = await startCluster({ nodes: 1 });
after(() => cluster.close());

const lock = (name) => lockAt(cluster.endpoints[0], name);
const holders = async (name) => (await lock(name))?.holders.length ?? 0;
const queued = (name, count = 1) => until(async () => (await lock(name))?.waiters.length === count);
const awaitFile = (file) => `until [ -e ${file} ]; do sleep 0.05; done`;

test("the command's streams, words and exit code pass through, and the lock is released", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const script = 'cat; printf "[%s]" "$@"; echo trouble >&2; exit 7';
  const result = await shell.run(
    `echo in | cleat run pass -- sh -c ${quote(script)} sh --help 'a=1&b=2' -- '$(id)' ''`,
  );
  assert.deepEqual(result, {
    code: 7,
    signal: null,
    stdout: "in\n[--help][a=1&b=2][--][$(id)][]",
    stderr: "trouble\n",
  });
  assert.equal((await shell.run("cleat run pass wait=0 -- sh -c 'kill -9 $$'")).code, 137);
  await shell.fails("cleat run pass wait=0 -- no-such-program", 127, /no such command/);
  await shell.fails("cleat run pass wait=0 -- /etc/passwd", 126, /not executable/);
  assert.equal(await holders("pass"), 0);
});

test("the command is told its grant, and how to reach the cluster", async (t) => {
  const shell = shellFor(t, "");
  const script =
    "cleat check gpu $CLEAT_TOKEN && cleat check gpu fence=$CLEAT_FENCE && echo $CLEAT_SLOTS $CLEAT_PREVIOUS_END";
  const cleat = `cleat --endpoints ${cluster.endpoints}`;
  await shell.ok(`${cleat} create gpu resources=3 && ${cleat} run gpu -- true`);
  assert.equal(await shell.ok(`${cleat} run gpu resources=2 -- sh -c ${quote(script)}`), "1,2 released");
});

test("it waits by default, longer than its TTL, and exits 75 or busy_exit if told not to", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const token = await shell.ok("cleat acquire busy owner=ann");
  const waiter = shell.start("cleat run busy ttl=2s -- echo ran");
  await queued("busy");
  const [{ id }] = (await lock("busy")).waiters;
  await shell.fails("cleat run busy wait=0 -- echo ran", 75, /ann/);
  await shell.fails("cleat run busy wait=2s busy_exit=0 -- echo ran", 0, /ann/);
  assert.equal((await lock("busy")).waiters[0].id, id);
  await shell.ok(`cleat release busy ${token}`);
  assert.deepEqual(await waiter.done, { code: 0, signal: null, stdout: "ran\n", stderr: "" });
});

test("signals are passed on, and the lock is held until the command has gone", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const names = ["INT", "HUP", "USR1", "USR2", "TERM"];
  const traps = names.map((name) => `trap 'echo got ${name}' ${name}`).join(";");
  const run = shell.start(
    `exec cleat run signals -- sh -c ${quote(`${traps}; echo ready; ${awaitFile("finish")}; exit 5`)}`,
  );
  await run.prints(/ready/);
  for (const name of names) {
    run.kill(`SIG${name}`);
    await run.prints(new RegExp(`got ${name}`));
  }
  assert.equal(await holders("signals"), 1);
  shell.write("finish");
  assert.equal((await run.done).code, 5);
  assert.equal(await holders("signals"), 0);
});

for (const start of ["start", "startOnTerminal"]) {
  test(`what the command leaves behind is ended before the release, a daemon aside (${start})`, async (t) => {
    const shell = shellFor(t, cluster.endpoints);
    const daemon = `node -p 'c = child_process.spawn("sleep", ["600"], { detached: true, stdio: "ignore" }); c.unref(); "" + c.pid'`;
    shell.write("job", `trap '' TERM; sleep 600 & echo left $!; echo daemon $(${daemon})`);
    const run = shell[start](`cleat run ${start} grace=200ms -- sh job; echo exit $?; read line`);
    const [, left, kept] = await run.prints(/left (\d+)\s+daemon (\d+)/);
    await until(async () => (await holders(start)) === 0);
    assert.deepEqual([isAlive(Number(left)), isAlive(Number(kept))], [false, true]);
    await run.prints(/exit 0/);
  });
}

test("a nested run that would deadlock fails at once, with the cycle", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  assert.equal(await shell.ok("cleat run outer -- cleat run inner -- echo both"), "both");
  await shell.fails("cleat run outer -- cleat run inner -- cleat run outer -- true", 75, /deadlock|cycle/i);
  await shell.fails("cleat run outer -- cleat acquire outer wait=1h", 3, /deadlock|cycle/i);

  const first = shell.start(`cleat run left -- sh -c '${awaitFile("go")}; cleat run right -- true'`);
  await until(() => holders("left"));
  const second = shell.start("cleat run right -- cleat run left -- echo through");
  await queued("left");
  shell.write("go");
  const { code, stderr } = await first.done;
  assert.equal(code, 75);
  assert.match(stderr, /right.*left|left.*right/);
  assert.equal((await second.done).stdout, "through\n");
});

test("on a terminal, the command reads /dev/tty and follows the window's size", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  shell.write(
    "job",
    `stty size; read name </dev/tty; trap 'stty size; exit 3' WINCH; echo hello $name; ${awaitFile("never")}`,
  );
  const run = shell.startOnTerminal("cleat run tty -- sh job");
  await run.prints(/24 80/);
  run.type("world\n");
  await run.prints(/hello world/);
  run.kill("SIGUSR1");
  await run.prints(/40 120/);
  assert.equal((await run.done).code, 3);
});

test("on a terminal, Ctrl-C reaches the command once, and so does a signal sent to cleat alone", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  shell.write(
    "count.cjs",
    `let count = 0;
     process.on("SIGINT", () => console.log("interrupt " + ++count));
     process.on("SIGUSR2", () => { console.log("total " + count); process.exit(4); });
     console.log("parent " + process.ppid + ".");
     setInterval(() => {}, 1000);`,
  );
  const run = shell.startOnTerminal("exec cleat run count -- node count.cjs");
  const cleat = Number((await run.prints(/parent (\d+)\./))[1]);
  run.type("\x03");
  await run.prints(/interrupt 1/);
  await shell.ok("cleat show count");
  process.kill(cleat, "SIGINT");
  await run.prints(/interrupt 2/);
  process.kill(cleat, "SIGUSR2");
  const { code, stdout } = await run.done;
  assert.match(stdout, /total 2/);
  assert.equal(code, 4);
  assert.equal(await holders("count"), 0);
});

test("on a terminal, Ctrl-Z and fg suspend and resume the command", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const session = shell.startOnTerminal("exec sh -i");
  session.type(`cleat run jobs ttl=1m -- sh -c 'echo ask$((1))ng; read word; echo "<$word>"'\n`);
  await session.prints(/ask1ng/);
  session.type("\x1a");
  await session.prints(/Stopped/);
  session.type("fg; exit\nback\n");
  const { code, stdout } = await session.done;
  assert.match(stdout, /<back>/);
  assert.equal(code, 0);
});

test("on a terminal, a waiter sees the holder and its place, and Ctrl-C leaves the queue", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  await shell.ok("cleat acquire line owner=ann");
  const ahead = shell.start("exec cleat run line ttl=1h -- touch ran");
  await queued("line");
  const run = shell.startOnTerminal("exec cleat run line ttl=1h -- touch ran");
  await run.prints(/held by ann: number 2 of 2/);
  ahead.kill("SIGTERM");
  assert.deepEqual(await ahead.done, { code: 143, signal: null, stdout: "", stderr: "" });
  await run.prints(/number 1 of 1/);
  run.type("\x03");
  assert.equal((await run.done).code, 130);
  assert.deepEqual((await lock("line")).waiters, []);
  assert.equal(shell.has("ran"), false);
});

test("once: of many that fire together one runs, and nobody runs again within the TTL", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const fire = () => shell.run("cleat once cron ttl=1h -- sh -c 'echo ran >>runs'");
  const results = [...(await Promise.all([fire(), fire(), fire(), fire()])), await fire()];
  for (const result of results) assert.deepEqual(result, { code: 0, signal: null, stdout: "", stderr: "" });
  assert.equal(shell.read("runs"), "ran\n");
});

test("once: with no command, the exit code says who won, and the lock frees itself", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  assert.equal(await shell.ok("cleat once gate ttl=1h; echo $?; cleat once gate ttl=1h; echo $?"), "0\n1");
  await shell.ok("cleat once brief ttl=500ms");
  await until(async () => (await holders("brief")) === 0);
  await shell.ok("cleat once brief ttl=500ms");
});

test("once: a failure keeps the lock, unless release_on_failure", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  assert.equal((await shell.run("cleat once kept ttl=1h -- sh -c 'exit 9'")).code, 9);
  assert.equal(await holders("kept"), 1);
  assert.equal((await shell.run("cleat once retry ttl=1h release_on_failure=true -- sh -c 'exit 9'")).code, 9);
  assert.equal(await shell.ok("cleat once retry ttl=1h --release-on-failure -- echo again"), "again");
  assert.equal(await holders("retry"), 1);
});

test("once: a command that outlasts the TTL keeps the lock until it ends", async (t) => {
  const shell = shellFor(t, cluster.endpoints);
  const run = shell.start(`cleat once long ttl=3s -- sh -c '${awaitFile("finish")}'`);
  const first = await until(async () => (await lock("long"))?.holders[0]);
  await until(() => Date.now() > Date.parse(first.acquired_at) + 4000);
  assert.equal(await shell.ok("cleat once long ttl=3s -- echo twice"), "");
  shell.write("finish");
  assert.equal((await run.done).code, 0);
  assert.equal(await holders("long"), 0);
});
