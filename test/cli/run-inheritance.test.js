// What `cleat run` hands its command, compared with what flock(1) does.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { listProcesses } from "../../dist/cli/supervise/process-table.js";
import { CLEAT, startCluster } from "../support/cluster.js";
import { skipWithout } from "../support/keys.js";
import { isAlive, lockAt, quote, shellFor, until } from "./support/shell.js";

const cluster = await startCluster({ nodes: 1 });
after(() => cluster.close());

const NEEDS_FLOCK = { skip: process.platform !== "linux" || skipWithout("flock") };
const HIDE_PERL = new URL("support/hide-perl.js", import.meta.url);
const SUPERVISE = new URL("../../dist/cli/supervise/", import.meta.url);
const OURS = /^CLEAT_(?:FENCE|TOKEN|SLOTS|PREVIOUS_END|PREVIOUS_RESULT|SERIAL|HOLDING|RUN_MARKS)=/;
const LIST_DESCRIPTORS = `sh -c 'ls /proc/$$/fd; :'`;

/** `start` comes before `run NAME -- COMMAND`. */
const WAYS = {
  directly: { start: "droneblaster" },
  dash: { start: `dash ${quote(CLEAT)}`, skip: skipWithout("dash", ["-c", ":"]) },
  bash: { start: `bash --posix ${quote(CLEAT)}`, skip: skipWithout("bash") },
  busybox: { start: `busybox sh ${quote(CLEAT)}`, skip: skipWithout("busybox") },
  "without perl": { start: "cleat", hidesPerl: true },
  "through node": { start: `node ${quote(CLEAT)}`, isThroughNode: true },
};

let locks = 0;

function open(t, { hidesPerl } = {}) {
  const shell = shellFor(t, cluster.endpoints);
  if (hidesPerl) shell.write("bin/node", `#!/bin/sh\nexec ${quote(process.execPath)} --import=${HIDE_PERL} "$@"`);
  return shell;
}

/** Runs the line under each, with the words that take the lock in place of LOCKED, and gives both outputs. */
async function underBoth(t, way, line) {
  const shell = open(t, way);
  const outputs = [];
  for (const locked of ["flock -o lockfile", `${way.start} run same-${locks++} --`]) {
    shell.write("line", line.replaceAll("LOCKED", locked));
    const { code, stderr } = await shell.run("bash line >output");
    assert.deepEqual([code, stderr], [0, ""], locked);
    outputs.push(readFileSync(join(shell.directory, "output"), "latin1"));
  }
  return outputs;
}

async function assertAsFlock(t, way, line, expected) {
  const [flock, cleat] = await underBoth(t, way, line);
  assert.match(flock, expected);
  assert.equal(cleat, flock);
}

for (const [name, way] of Object.entries(WAYS)) {
  describe(`started ${name}`, { skip: NEEDS_FLOCK.skip || way.skip }, () => {
    // Started directly, Node leaves no trace of these things.
    const testOfScript = way.isThroughNode ? () => {} : test;

    test("descriptors keep their numbers, and only the mark is added", async (t) => {
      const numbers = [3, 4, 9, 10, 15, 16, 17, 47, 255, 900];
      const job = `bash -c 'for n in ${numbers.join(" ")}; do echo to $n >&$n; done; cat <&6'`;
      const redirections = `${numbers.map((number) => `${number}>&1`).join(" ")} 6<<<input`;
      const line = `LOCKED ${job} ${redirections} | cat; LOCKED ${LIST_DESCRIPTORS} ${redirections}`;
      const [flock, cleat] = await underBoth(t, way, line);
      assert.match(flock, /to 47\nto 255\nto 900\ninput/);
      assert.equal(cleat, flock.replace("\n47\n", "\n47\n48\n"));
    });

    test("non-blocking descriptors stay so, and blocking ones too", async (t) => {
      const unblock = `perl -MFcntl -e 'fcntl(STDIN, F_SETFL, O_NONBLOCK); exec @ARGV'`;
      const flags = "grep -h flags /proc/self/fdinfo/0 /proc/self/fdinfo/1 /proc/self/fdinfo/5";
      await assertAsFlock(t, way, `: | { ${unblock} LOCKED ${flags}; ${flags}; } 5<&0 | cat`, /04000\n.*\b01\n/);
    });

    test("the environment is the caller's, byte for byte", async (t) => {
      const odd = String.raw`a.b=1 'BASH_FUNC_f%%=() { :; }' $'RAW=\xff\'\xc3\n' $'\xfe=name' 7=x __proto__=y EMPTY= TEXT=é`;
      const special =
        "PWD=/nowhere OLDPWD=/gone SHLVL=9 _=me IFS=x OPTIND=1 PS1=p PERL5OPT=-Mnone LC_ALL=C NODE_OPTIONS=";
      for (const variables of [`${odd} ${special}`, "", "A=$(printf %099999d 1) B=$(printf %099999d 2)"]) {
        const line = `env -i PATH="$PATH" CLEAT_ENDPOINTS=$CLEAT_ENDPOINTS ${variables} LOCKED cat /proc/self/environ`;
        const [flock, cleat] = (await underBoth(t, way, line)).map((output) => output.split("\0"));
        const theirs = cleat.filter((variable) => !OURS.test(variable));
        assert.ok(theirs.length < cleat.length);
        assert.deepEqual(way.hidesPerl ? theirs.sort() : theirs, way.hidesPerl ? flock.sort() : flock);
      }
    });

    test("arguments are the caller's, byte for byte", async (t) => {
      const words = String.raw`$'\xff\'\n' '' $'\xef\xbf\xbd' é '$(x)' --env-file=none ''`;
      const line = `LOCKED sh -c 'cat /proc/$$/cmdline; :' ${way.isThroughNode ? `-- ${words}` : words}`;
      await assertAsFlock(t, way, line, /\xff'\n/);
    });

    testOfScript("ignored signals stay ignored, and no other is", async (t) => {
      const show = "LOCKED grep SigIgn /proc/self/status";
      await assertAsFlock(t, way, `${show}; trap '' HUP INT QUIT PIPE USR1 TERM XFSZ 40; ${show}`, /000[04]\n.*5207\n/);
    });

    testOfScript("the umask and the limits are the caller's", async (t) => {
      const line = "umask 027; ulimit -Sn 200 -Ss 4096; LOCKED sh -c 'umask; cat /proc/self/limits'";
      await assertAsFlock(t, way, line, /0027\n.*open files +200 /s);
    });

    testOfScript("closed standard streams stay closed", async (t) => {
      const job = `sh -c 'for n in 0 1 2; do if [ -e /proc/$$/fd/$n ]; then r=$r$n; fi; done; echo open $r >&5'`;
      await assertAsFlock(t, way, `LOCKED ${job} 5>&1 <&-; LOCKED ${job} 5>&1 <&- >&- 2>&-`, /^open 12\nopen\n$/);
    });

    test("a script with no #! line is run by the shell", async (t) => {
      const line = `echo 'echo plain $1' >bin/plain; chmod +x bin/plain; LOCKED plain a; trap '' USR2; LOCKED bin/plain b`;
      await assertAsFlock(t, way, line, /^plain a\nplain b\n$/);
    });

    test("make's jobserver reaches a make inside", { skip: skipWithout("make") }, async (t) => {
      const makefile = String.raw`all:\n\t+@%s make -s inner\ninner:\n\t@echo $(filter -j%%,$(MAKEFLAGS))\n`;
      await assertAsFlock(t, way, `printf '${makefile}' "LOCKED" >Makefile; make -s -j3`, /^-j3\n$/);
    });
  });
}

test("a socket reaches the command, also the channel of a Node parent", NEEDS_FLOCK, async (t) => {
  const { env } = open(t);
  const job = "fs.writeSync(4, 'socket'); process.send('channel', () => process.disconnect())";
  const stdio = ["ignore", "inherit", "inherit", "ipc", "pipe"];
  const child = spawn(CLEAT, ["run", "sockets", "--", "node", "-e", job], { env, stdio });
  const events = [once(child.stdio[4], "data"), once(child, "message"), once(child, "exit")];
  assert.deepEqual(
    (await Promise.all(events)).map(([first]) => String(first)),
    ["socket", "channel", "0"],
  );
});

test("a descriptor that Node opened without close-on-exec does not reach the command", NEEDS_FLOCK, async (t) => {
  const shell = open(t);
  // The script has made its list by the time that this stand-in for node opens one.
  shell.write("bin/node", `#!/bin/bash\nexec ${quote(process.execPath)} "$@" 40</dev/null`);
  const listed = (await shell.ok(`cleat run stray -- ${LIST_DESCRIPTORS}`)).split("\n");
  assert.deepEqual([listed.includes("40"), listed.includes("47")], [false, true]);
});

test(
  "without Perl, OpenSSL's random device does not reach the command, and the caller's does",
  NEEDS_FLOCK,
  async (t) => {
    const shell = open(t);
    shell.write("bin/node", `#!/bin/bash\nexec ${quote(process.execPath)} --import=${HIDE_PERL} "$@" 40</dev/urandom`);
    shell.write("line", `cleat run random -- ${LIST_DESCRIPTORS} 41</dev/urandom`);
    const listed = (await shell.ok("bash line")).split("\n");
    assert.deepEqual([listed.includes("40"), listed.includes("41")], [false, true]);
  },
);

test("the watchdog holds none of the caller's descriptors", NEEDS_FLOCK, async (t) => {
  const shell = open(t);
  const run = shell.start(
    `exec bash -c "exec cleat run held -- sh -c 'echo job \\$\\$; read _' 3>file 30>file 47>file"`,
  );
  const job = Number((await run.prints(/job (\d+)/))[1]);
  const watchdog = listProcesses().find(({ pid, parent }) => parent === run.pid && pid !== job).pid;
  const holds = (pid) =>
    readdirSync(`/proc/${pid}/fd`).filter((n) => readlinkSync(`/proc/${pid}/fd/${n}`).endsWith("/file"));
  assert.deepEqual([holds(job).length, holds(watchdog)], [3, []]);
  run.type("\n");
  assert.equal((await run.done).code, 0);
});

test("an orphan is found by the mark when the caller has descriptor 47", NEEDS_FLOCK, async (t) => {
  const shell = open(t);
  shell.write("job", `(env -i SCRATCH="$SCRATCH" setsid sleep 600 & echo orphan $!); exec sleep 600`);
  const run = shell.start("exec bash -c 'exec cleat run marked ttl=2s -- ./job 47</dev/null'");
  const orphan = Number((await run.prints(/orphan (\d+)/))[1]);
  await until(() => readFileSync(`/proc/${orphan}/comm`, "utf8") === "sleep\n");
  assert.ok(isAlive(orphan));
  run.kill("SIGKILL");
  await until(() => !isAlive(orphan));
});

test("under nohup, a hang-up ends neither the wait nor the command", async (t) => {
  const shell = open(t);
  const token = await shell.ok("cleat acquire hangup");
  // Node resets SIGHUP, so this command would die if the signal were passed on.
  const job = `process.on("SIGUSR2", () => process.exit(5)); console.log("ready"); setInterval(() => {}, 1000)`;
  const run = shell.start(`exec nohup cleat run hangup -- node -e ${quote(job)}`);
  await until(async () => (await lockAt(cluster.endpoints[0], "hangup")).waiters.length === 1);
  run.kill("SIGHUP");
  await shell.ok(`cleat release hangup ${token}`);
  await run.prints(/ready/);
  run.kill("SIGHUP");
  run.kill("SIGUSR2");
  assert.deepEqual(await run.done, { code: 5, signal: null, stdout: "ready\n", stderr: "" });
});

test("on a terminal, an ignored signal to the group does not swallow the next signal", async (t) => {
  const shell = open(t);
  shell.write("job", "trap 'exit 6' TERM; echo parent $PPID.; read _; echo read it; while :; do sleep 0.05; done");
  const run = shell.startOnTerminal("trap '' INT; exec cleat run witness -- ./job");
  const cleat = Number((await run.prints(/parent (\d+)\./))[1]);
  run.type("\x03\n");
  await run.prints(/read it/);
  process.kill(cleat, "SIGTERM");
  assert.equal((await run.done).code, 6);
});

test("a terminal keeps the settings that the command gave it", async (t) => {
  const { stdout } = await open(t).startOnTerminal("cleat run settings -- stty -echo; stty -a").done;
  assert.match(stdout, / -echo /);
});

test("NODE_OPTIONS is for the command, and for what holds a node's state", async (t) => {
  const shell = open(t);
  shell.write("agent.cjs", "console.log('agent')");
  const env = { NODE_OPTIONS: "--require ./agent.cjs" };
  assert.equal(await shell.ok("cleat run options -- node -p 1", env), "agent\n1");
  assert.equal(await shell.ok("cleat once options ttl=1h -- node -p 1", env), "agent\n1");
  for (const words of ["acquire serve", "--cluster-id serve acquire --help", "locks acquire dev", "help serve"]) {
    assert.doesNotMatch(await shell.ok(`cleat ${words}`, env), /^agent$/m, words);
  }
  for (const words of [
    "serve",
    "dev",
    "locks serve",
    "--json locks --tls=no --endpoints run serve",
    "restore",
    "backup --data=d",
  ]) {
    assert.match((await shell.run(`cleat ${words} --help`, env)).stdout, /^agent$/m, words);
  }
});

test("what cannot be passed on gets a warning, and the command runs", NEEDS_FLOCK, async (t) => {
  const warns = async (shell, line, pattern) => {
    shell.write("line", line);
    const { code, stdout, stderr } = await shell.run("bash line");
    assert.deepEqual([code, stdout], [0, "ran\n"], stderr);
    assert.match(stderr, /^cleat: The command runs without what could not be passed on: .*\n$/);
    assert.match(stderr, pattern);
  };
  const shell = open(t);
  const throughNode = `node ${quote(CLEAT)} run warned -- echo ran`;
  await warns(shell, `nohup ${throughNode}; :`, /SIGHUP/);
  await warns(shell, `: | { ${throughNode} 7<&0 8>/proc/self/fd/0; }`, /both ends of a pipe/);
  const large = "for n in 1 2 3 4 5 6 7; do export V$n=$(printf %099999d 1); done; export NODE_OPTIONS=ran";
  await warns(shell, `${large}; cleat run warned -- sh -c 'echo $NODE_OPTIONS$CLEAT_ENTRY'`, /exact environment/);
  const bare = open(t, { hidesPerl: true });
  bare.write("a=b", "#!/bin/sh\necho ran");
  await warns(bare, "trap '' HUP; cleat run warned -- ./a=b", /ignored signals/);
});

for (const hidesPerl of [false, true]) {
  test(`only a command that was not executed counts as not started (${hidesPerl ? "env" : "perl"})`, async (t) => {
    const shell = open(t, { hidesPerl });
    mkdirSync(join(shell.directory, "bin/folder"));
    shell.write("orphaned", "#!/no/such/interpreter\n");
    shell.write("plain", "touch ran; exit 127");
    mkdirSync(join(shell.directory, "copy/dist/bin"), { recursive: true });
    cpSync(join(CLEAT, ".."), join(shell.directory, "copy/bin"), { recursive: true });
    shell.write("copy/package.json", '{ "type": "module" }');
    shell.write("copy/dist/bin/main.cjs", 'import("./launcher.js");');
    shell.write(
      "copy/dist/bin/launcher.js",
      `import { Family } from "${SUPERVISE}family.js";
       import { launch } from "${SUPERVISE}launch.js";
       import { checkStartable } from "${SUPERVISE}startable.js";
       import { existsSync } from "node:fs";
       const command = process.argv.slice(3);
       const checked = (await checkStartable(command)) ?? "fine";
       const hasRun = existsSync("ran");
       const { kind, code } = await launch(command, {}, new Family("mark" + process.pid)).exited;
       console.log(checked, hasRun, kind, code);`,
    );
    for (const [command, result, message] of [
      ["missing", "127 false notStarted 127", "there is no such command"],
      ["./orphaned", "127 false notStarted 127", "there is no such command"],
      ["/etc/passwd", "126 false notStarted 126", "it is not executable"],
      ["folder", "126 false notStarted 126", "it is not executable"],
      ["plain/x", "126 false notStarted 126", "not a directory"],
      ["sh -c 'exit 126'", "fine false exited 126"],
      ["./plain", "fine false exited 127"],
    ]) {
      // The real script starts it, and the ignored signal rules out a plain spawn.
      const { stdout, stderr } = await shell.run(`trap '' HUP; sh copy/bin/cleat.js run ${command}`);
      const told = message ? `cleat: Cannot run ${command}: ${message}.\n` : "";
      assert.deepEqual([stdout.trim(), stderr], [result, told.repeat(2)], command);
    }
  });
}
