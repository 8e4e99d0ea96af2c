// The life of a node's process: `serve`, `dev` and `startNode`.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { startNode } from "../../dist/server/index.js";
import {
  cleat,
  eventually,
  freePort,
  request,
  spawnCleat,
  startCluster,
  temporaryDirectory,
} from "../support/cluster.js";
import { followEvents } from "../support/events.js";
import { grpcClient } from "../support/grpc.js";

async function assertRefused(args, message) {
  const { code, stdout, stderr } = await cleat(args, { cwd: temporaryDirectory() });
  assert.deepEqual([code, stdout], [2, ""], stderr);
  assert.match(stderr, message);
  assert.doesNotMatch(stderr, /\n\s+at /);
}

test("serve needs no settings but a port, keeps its state in .cleat, and logs JSON", async () => {
  const [cwd, port] = [temporaryDirectory(), await freePort([100])];
  const outcomes = [];
  for (const signal of ["SIGINT", "SIGTERM"]) {
    const { child, done } = spawnCleat(["serve"], { cwd, env: { CLEAT_LISTEN: `${port}` } });
    outcomes.push(
      (await eventually(() => request(`http://127.0.0.1:${port}/v1/locks/db/acquire`, { body: {} }))).status,
    );
    child.kill(signal);
    const { code, stderr } = await done;
    assert.equal(code, 0);
    assert.equal(
      stderr
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line).msg)
        .at(-1),
      "stopped",
    );
  }
  assert.deepEqual(outcomes, [200, 409]);
  assert.deepEqual(readdirSync(join(cwd, ".cleat")), ["n1"]);
});

test("a start that cannot work says why, and changes nothing", async (t) => {
  const cluster = await startCluster({ nodes: 1 });
  t.after(cluster.close);
  const [node] = cluster.nodes;
  const [unused, file] = [join(cluster.directory, "unused"), join(cluster.directory, "file")];
  writeFileSync(file, "");
  const serve = ["serve", "--listen", `${await freePort([100])}`];
  await assertRefused(["serve", "--listen", node.endpoint, "--data", unused], /port is in use/);
  assert.equal(existsSync(unused), false);
  await assertRefused([...serve, "--peer-listen", node.peerAddress], /in use/);
  await assertRefused([...serve, "--data", node.dataDirectory], /in use|another process/);
  await assertRefused([...serve, "--data", file], /file/);
  await assertRefused([...serve, "--peer-secrt=hush"], /^(?!.*hush).*Did you mean --peer-secret\?/);
  await assertRefused(["dev", "--port", `${node.port}`], /in use/);
  await assertRefused(["dev", "--nodes", "many"], /--nodes must be a whole number/);
  await node.kill();
  await assertRefused([...serve, "--id", "n2", "--data", node.dataDirectory], /n1/);
  await node.start();
  await cluster.ready();
});

test("--help has examples", async () => {
  for (const command of ["serve", "dev"]) {
    const { code, stdout } = await cleat([command, "--help"]);
    assert.equal(code, 0);
    assert.match(stdout, new RegExp(`Examples:\n  cleat ${command}`));
  }
});

test("a node whose log nobody reads keeps serving, and still stops", async () => {
  const port = await freePort([100]);
  const { child, done } = spawnCleat(["serve", "--listen", `${port}`], { cwd: temporaryDirectory() });
  child.stderr.pause();
  const admin = () =>
    request(`http://127.0.0.1:${port}/v1/locks/${"x".repeat(1000)}/admin`, { body: "list_commands=1" });
  await eventually(admin);
  // Each leaves a line of over 1 KiB, and together they are more than a pipe holds.
  for (let count = 0; count < 600; count++) assert.ok((await admin()).status < 500);
  child.kill("SIGTERM");
  await eventually(() => child.exitCode === 0);
  child.stderr.resume();
  await done;
});

test("SIGTERM hands over the lead, and sends streams and waiters elsewhere", async (t) => {
  const cluster = await startCluster();
  t.after(cluster.close);
  const [leader, [follower]] = [await cluster.leader(), await cluster.followers()];
  const client = grpcClient(leader.endpoint);
  t.after(client.close);
  const [stream, feed] = [client.open("Stream"), await followEvents(`${leader.url}/v1/events`)];
  await client.call("Acquire", { name: "db" });
  const waiting = leader.request("/v1/locks/db/acquire?wait=forever", { body: {} });
  await eventually(async () => (await follower.request("/v1/locks/db")).body.waiter_count === 1);

  assert.deepEqual(await leader.kill("SIGTERM"), { code: 0, signal: null });
  assert.ok(![null, leader.id].includes((await follower.status()).leader));
  assert.match((await eventually(() => stream.failure)).message, /UNAVAILABLE.*shutting down/);
  assert.equal((await eventually(() => feed.problems[0])).code, "unavailable");
  assert.equal((await waiting).body.code, "unavailable");
  await eventually(async () => (await follower.request("/v1/locks/db")).body.waiter_count === 0);
});

async function startDev(count) {
  const port = await freePort([1, 2, 100, 101, 102]);
  const scratch = temporaryDirectory();
  const run = spawnCleat(["dev", "--nodes", `${count}`, "--port", `${port}`], { env: { TMPDIR: scratch } });
  await eventually(() => run.output.stdout.includes("Ctrl-C") || assert.fail(run.output.stderr));
  return {
    ...run,
    port,
    scratch,
    pids: Array.from(run.output.stdout.matchAll(/pid (\d+)/g), ([, pid]) => Number(pid)),
  };
}

test("dev outlives a node, and leaves nothing behind", async () => {
  const { child, output, done, port, scratch, pids } = await startDev(3);
  assert.match(output.stdout, new RegExp(`export CLEAT_ENDPOINTS=127.0.0.1:${port},`));
  process.kill(pids[0], "SIGKILL");
  await eventually(() => /n1 was ended by SIGKILL\. To bring it back: .* serve --id n1/.test(output.stderr));
  assert.equal((await request(`http://127.0.0.1:${port + 1}/v1/locks/db/acquire`, { body: {} })).status, 200);
  child.kill("SIGINT");
  assert.equal((await done).code, 0);
  assert.deepEqual(readdirSync(scratch), []);
  for (const pid of pids) assert.throws(() => process.kill(pid, 0), { code: "ESRCH" });
});

test("dev takes its nodes with it even when it is killed", async () => {
  const { child, done, port } = await startDev(1);
  child.kill("SIGKILL");
  // The nodes share its standard error, so this waits for them too.
  await done;
  await assert.rejects(request(`http://127.0.0.1:${port}/healthz`), { code: "ECONNREFUSED" });
});

test("startNode serves at once, and keeps its state only in a directory that it was given", async () => {
  const data = temporaryDirectory();
  const outcomes = [];
  for (const options of [{ port: 0 }, undefined, { data }, { data }]) {
    const { endpoint, close } = await startNode(options);
    outcomes.push((await request(`http://${endpoint}/v1/locks/db/acquire`, { body: {} })).status);
    await Promise.all([close(), close()]);
  }
  assert.deepEqual(outcomes, [200, 200, 200, 409]);
  await assert.rejects(startNode({ prot: 1 }), { code: "invalid", message: /Did you mean port/ });
});

test("a program exits once it has closed its embedded node", async () => {
  const scratch = temporaryDirectory();
  const program = `
    import { startNode } from "cleat/server";
    const { endpoint, close } = await startNode({ port: 0 });
    console.log((await fetch("http://" + endpoint + "/v1/locks/db/acquire?ttl=1h", { method: "POST" })).status);
    await close();`;
  const options = { cwd: new URL("../..", import.meta.url), env: { TMPDIR: scratch }, timeout: 60_000 };
  const output = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], options);
  assert.deepEqual({ ...output }, { stdout: "200\n", stderr: "" });
  assert.deepEqual(readdirSync(scratch), []);
});
