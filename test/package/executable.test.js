// The single executable, on a PATH that has no Node.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { listProcesses } from "../../dist/cli/supervise/process-table.js";
import { connect } from "../../dist/client/index.js";
import { COMMAND_NAMES } from "../../dist/protocol/commands.js";
import { isAlive, shellFor, until } from "../cli/support/shell.js";
import { temporaryDirectory } from "../support/cluster.js";
import { ROOT } from "./support/npm.js";
import { NEEDS_KEY_TOOLS, startSecuredNode } from "./support/secured-node.js";

const TOOLS = ["bash", "cat", "nohup", "sh", "sleep"];
const IS_SHARED = String(process.config.variables.node_shared) === "true" && "needs a Node that is one file";
const ON_LINUX = { skip: process.platform !== "linux" };

describe("the single executable", { skip: IS_SHARED || NEEDS_KEY_TOOLS.skip }, () => {
  const bin = temporaryDirectory();
  let secured, locks;
  before(async () => {
    const output = temporaryDirectory();
    execFileSync(process.execPath, [join(ROOT, "scripts/pack/executable.js"), output]);
    symlinkSync(join(output, `cleat-${process.platform}-${process.arch}`), join(bin, "cleat"));
    for (const tool of TOOLS) {
      symlinkSync(execFileSync("sh", ["-c", `command -v ${tool}`], { encoding: "utf8" }).trim(), join(bin, tool));
    }
    secured = await startSecuredNode();
    locks = connect({ endpoints: secured.cluster.endpoints, tls: { ca: secured.authority.cert } });
  });
  after(async () => {
    await locks?.close();
    await secured?.cluster.close();
  });

  function open(t) {
    const shell = shellFor(t, secured.cluster.endpoints);
    Object.assign(shell.env, { PATH: bin, CLEAT_CA: secured.authority.certFile });
    return shell;
  }

  test("takes locks over TLS, and signs with a key in either format", async (t) => {
    const shell = open(t);
    assert.notEqual((await shell.run("command -v node")).code, 0);
    for (const { file } of secured.keys) {
      assert.match(await shell.ok("cleat acquire db"), /^[\da-f]{32,}$/);
      await shell.fails("cleat release db force=true", 3, /polic|allow|key/i);
      await shell.ok(`cleat release db force=true --key ${file}`);
    }
    assert.match(await shell.ok(`cleat backup locks.backup --key ${secured.keys[0].file}`), /the state at index/);
  });

  test("has every command that it lists, and says where the others are", async (t) => {
    const shell = open(t);
    const listed = (await shell.ok("cleat --help")).match(/(?<=^ {2})\w+(?= {2})/gm);
    assert.ok(listed.includes("hold") && !listed.includes("serve"));
    // The commands of the table share one module, which the other tests load.
    const others = listed.filter((command) => !COMMAND_NAMES.includes(command));
    for (const command of others) assert.match(await shell.ok(`cleat ${command} --help`), /^Usage: cleat/);
    for (const words of ["serve", "dev", "restore file", "backup file --data directory"]) {
      await shell.fails(`cleat ${words}`, 2, /callers' commands only.*npm package/);
    }
    await shell.fails("cleat internal-watchdog", 2, /no command/);
  });

  test("tells its version, and the licences of what it holds", async (t) => {
    const shell = open(t);
    assert.equal(await shell.ok("cleat --version"), JSON.parse(readFileSync(join(ROOT, "package.json"))).version);
    assert.match(await shell.ok("cleat --licenses"), /^==== Cleat .*^==== valibot .*^==== Node\.js /ms);
  });

  test("run hands on words, descriptors, the exit code and NODE_OPTIONS", ON_LINUX, async (t) => {
    const shell = open(t);
    const job = `sh -c 'echo "$CLEAT_FENCE $NODE_OPTIONS $*" >&3; cat <&9; exit 7' sh --env-file=none --version`;
    shell.write("input", "input\n");
    const env = { NODE_OPTIONS: "--require ./agent.cjs" };
    const { code, stdout, stderr } = await shell.run(`cleat run handed -- ${job} 3>&1 9<input`, env);
    assert.deepEqual([code, stderr], [7, ""]);
    assert.match(stdout, /^\d+ --require \.\/agent\.cjs --env-file=none --version\ninput\n$/);
  });

  test("once runs its command once", async (t) => {
    const line = "cleat once report serial=1 -- sh -c 'echo ran'";
    assert.equal(await open(t).ok(`${line} && ${line}`), "ran");
  });

  test("hold leaves a process behind that keeps the lock until it is released", async (t) => {
    const shell = open(t);
    const keepers = () => listProcesses().filter(({ carries }) => carries(`SCRATCH=${shell.env.SCRATCH}`));
    const token = await shell.ok("cleat hold steps max=1h");
    assert.deepEqual([await locks.check("steps", token), keepers().length], [true, 1]);
    await shell.ok(`cleat release steps ${token}`);
    await until(() => keepers().length === 0);
  });

  for (const signal of ["SIGKILL", "SIGSTOP"]) {
    test(
      `after ${signal} to all that is named cleat, the watchdog kills before the lock passes on`,
      ON_LINUX,
      async (t) => {
        const shell = open(t);
        const run = shell.start(
          `exec cleat run ${signal} ttl=3s -- sh -c 'trap "" TERM; echo job $$.; exec sleep 600'`,
        );
        const job = Number((await run.prints(/job (\d+)\./))[1]);
        const family = listProcesses().filter(({ pid, parent }) => [pid, parent].includes(run.pid));
        const named = family.filter(({ pid }) => /cleat/.test(readFileSync(`/proc/${pid}/comm`, "utf8")));
        assert.equal(family.length, 3);
        for (const { pid } of named) process.kill(pid, signal);
        const atHandOver = await locks.withLock(signal, { wait: "1m" }, ({ previous }) => [previous.end, isAlive(job)]);
        assert.deepEqual(atHandOver, ["expired", false]);
      },
    );
  }

  test("under nohup, a hang-up ends neither it nor the command", ON_LINUX, async (t) => {
    const shell = open(t);
    shell.write("job", "trap 'exit 5' USR2; echo parent $PPID.; while :; do sleep 0.05; done");
    const run = shell.start("bash -c 'nohup cleat run hangup -- sh job; exit $?'");
    const cleat = Number((await run.prints(/parent (\d+)\./))[1]);
    process.kill(cleat, "SIGHUP");
    process.kill(cleat, "SIGUSR2");
    const { code, stderr } = await run.done;
    assert.deepEqual([code, stderr], [5, ""]);
  });

  test("on a terminal, Ctrl-C reaches the command and the lock is released", async (t) => {
    const shell = open(t);
    shell.write("job", "trap 'exit 6' INT; echo ready; while :; do sleep 0.05; done");
    // Python may be a version manager's script, which needs the whole PATH.
    shell.env.PATH = process.env.PATH;
    const run = shell.startOnTerminal(`PATH=${bin}; exec cleat run terminal -- sh job`);
    await run.prints(/ready/);
    run.type("\x03");
    assert.equal((await run.done).code, 6);
    assert.equal((await locks.history("terminal"))[0].detail, "exit 6");
  });
});
