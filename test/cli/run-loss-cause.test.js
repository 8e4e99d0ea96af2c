// The cause that `cleat run` and `cleat once` give for stopping a command.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { startCluster, temporaryDirectory } from "../support/cluster.js";
import { pemKey } from "../support/keys.js";
import { isAlive, lockAt, shellFor, until } from "./support/shell.js";

async function setUp(t, options) {
  const cluster = await startCluster({ nodes: 1, ...options });
  t.after(() => cluster.close());
  return { node: cluster.nodes[0], shell: shellFor(t, cluster.endpoints) };
}

async function startJob(shell, words) {
  const run = shell.start(`exec cleat ${words} -- sh -c 'echo job $$; exec sleep 600'`);
  return { ...run, job: Number((await run.prints(/job (\d+)/))[1]) };
}

async function assertCause(run, cause) {
  const { code, stderr } = await run.done;
  assert.match(stderr, new RegExp(`^cleat: Stopping the command: db (?:is about to be|was) lost: ${cause}\n`));
  assert.equal(code, 74);
}

const inSeconds = (seconds) => `$(($(date +%s) + ${seconds}))`;

for (const command of ["run", "once"]) {
  describe(command, { concurrency: 2 }, () => {
    test("a refused renewal is given with the refusal", async (t) => {
      const directory = temporaryDirectory();
      const [job, other] = [pemKey(directory, "job"), pemKey(directory, "other")];
      const config = join(directory, "cleat.yaml");
      const allow = (key) =>
        writeFileSync(
          config,
          `peer_secret: a secret for this test\nservice:\n  client_policies:\n    - keys: [${key.publicFile}]\n`,
        );
      allow(job);
      const { node, shell } = await setUp(t, { args: ["--config", config] });
      const run = await startJob(shell, `${command} db ttl=4s --key ${job.file}`);
      allow(other);
      process.kill(node.pid, "SIGHUP");
      await assertCause(run, "the cluster refused to renew it\\. .*(?:key|policy).*");
    });

    test("a cluster that has gone could not be reached", async (t) => {
      const { node, shell } = await setUp(t);
      const run = await startJob(shell, `${command} db ttl=3s`);
      await node.kill();
      await assertCause(run, "the cluster could not be reached to renew it\\.");
    });

    test("max_hold is named", async (t) => {
      const { shell } = await setUp(t);
      await shell.ok("cleat create db acquired=false max_hold=4s");
      await assertCause(await startJob(shell, `${command} db ttl=3s`), "its grant has reached the lock's max_hold\\.");
    });

    for (const pastExpiry of [false, true]) {
      test(`a stop of cleat is named, when it lasts until the ${pastExpiry ? "grant" : "job"} has ended`, async (t) => {
        const { node, shell } = await setUp(t);
        const run = await startJob(shell, `${command} db ttl=3s`);
        run.kill("SIGSTOP");
        await until(() => !isAlive(run.job));
        if (pastExpiry) await until(async () => !(await lockAt(node.endpoint, "db"))?.holders.length);
        run.kill("SIGCONT");
        await assertCause(run, "cleat itself was stopped for \\S+, and could not renew it\\.");
      });
    }
  });
}

test("of until and max_hold, the one that comes first is named", async (t) => {
  const { shell } = await setUp(t);
  await shell.ok("cleat create db acquired=false max_hold=5s");
  await assertCause(await startJob(shell, `run db until=${inSeconds(4)}`), "its grant has reached until\\.");
  const capped = await startJob(shell, `run db until=${inSeconds(600)}`);
  await assertCause(capped, "its grant has reached the lock's max_hold\\.");
});
