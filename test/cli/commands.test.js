import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { after, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { freePort, startCluster } from "../support/cluster.js";
import { lockAt, Shell, until } from "./support/shell.js";

const cluster = await startCluster();
const shell = new Shell(cluster.endpoints);
after(async () => {
  shell.close();
  await cluster.close();
});

const [endpoint] = cluster.endpoints;
const lock = (name) => lockAt(endpoint, name);
const queued = (name) => until(async () => (await lock(name))?.waiters.length);
const rest = async (path) => (await fetch(`http://${endpoint}/v1/locks/${path}`, { method: "POST" })).json();

test("acquire prints the token alone, and its grant outlives it", async () => {
  const { stdout: token, stderr } = await shell.run("cleat acquire plain");
  assert.match(token, /^\w{32,}\n$/);
  assert.equal(stderr, "");
  const [holder] = (await lock("plain")).holders;
  assert.match(holder.owner, /.@./);
  assert.equal(holder.expires_at, null);

  await shell.fails("cleat acquire plain", 1, new RegExp(`held by ${holder.owner}`));
  await shell.fails("cleat acquire plain wait=100ms", 1, new RegExp(holder.owner));
  await shell.fails(`cleat release plain ${"0".repeat(32)}`, 3, /token/);
  await shell.ok(`cleat check plain fence=${holder.fence}`);
  assert.equal(await shell.ok(`cleat release plain ${token}`), "");
  assert.equal((await shell.run(`cleat check plain ${token}`)).code, 1);
  await shell.ok(`cleat release plain --if-held ${token}`);
  await shell.ok("cleat release plain '' if_held=yes");
  await shell.fails("cleat show never-seen", 1, /never-seen/);
});

test("--json prints what REST would", async () => {
  const keysOf = (reply) => Object.keys(reply).sort();
  for (const [command, query] of [["create"], ["create", "acquired=false"], ["acquire"]]) {
    const name = `${command}-${query ? "free" : "held"}`;
    const reply = await shell.json(`cleat --json ${command} ${name} ${query ?? ""}`);
    assert.deepEqual(keysOf(reply), keysOf(await rest(`${name}-twin/${command}?${query ?? ""}`)), name);
  }
  for (const command of ["exists", "context", "history", "show"]) {
    assert.deepEqual(
      await shell.json(`cleat ${command} create-held --json`),
      await rest(`create-held/${command}`),
      command,
    );
  }
});

test("renew extends a grant, and downgrade lets readers in", async () => {
  const grant = await shell.json("cleat acquire book --ttl 1m --json");
  const renewed = await shell.json(`cleat renew book ${grant.token} ttl=1h --json`);
  assert.ok(Date.parse(renewed.expires_at) - Date.parse(grant.expires_at) > 3_000_000);
  await shell.fails("cleat acquire book mode=shared", 1, /held/);
  await shell.ok(`cleat downgrade book ${grant.token} && cleat acquire book mode=shared`);
});

test("names takes several locks under one token, or none", async () => {
  const token = await shell.ok("cleat acquire m1 names=m2,m3");
  await shell.fails("cleat acquire m0 names=m3", 1, /m3/);
  await shell.ok(`cleat release m1 ${token} && cleat acquire m0 names=m2,m3`);
});

test("context sets and removes variables, and a lock can keep its own exit codes", async () => {
  const token = await shell.ok("cleat create vars team=storage var.resource=x true_value=7");
  await shell.ok(`cleat context vars ${token} --stage blue context='{"tries":3,"team":null}'`);
  const { team, resource, stage, tries } = await shell.json("cleat context vars");
  assert.deepEqual([team, resource, stage, tries], [undefined, "x", "blue", 3]);
  assert.equal((await shell.run("cleat exists vars")).code, 7);
});

test("an interrupted acquire leaves the queue", async () => {
  await shell.ok("cleat acquire queue");
  for (const [signal, code] of Object.entries({ SIGINT: 130, SIGTERM: 143 })) {
    const waiter = shell.start("exec cleat acquire queue wait=forever");
    await queued("queue");
    waiter.kill(signal);
    assert.deepEqual(await waiter.done, { code, signal: null, stdout: "", stderr: "" });
    assert.deepEqual((await lock("queue")).waiters, []);
  }
});

test("an acquire whose reader has gone gives the lock back, quietly", async () => {
  const token = await shell.ok("cleat acquire unread");
  const waiter = shell.start("{ cleat acquire unread wait=1m; echo $? >code; } | { exec <&-; echo closed; }");
  await Promise.all([queued("unread"), waiter.prints(/closed/)]);
  await shell.ok(`cleat release unread ${token}`);
  assert.equal((await waiter.done).stderr, "");
  assert.equal(shell.read("code"), "141\n");
  assert.deepEqual((await lock("unread")).holders, []);
});

test("a token that does not fit on the disk leaves nothing held", { skip: !existsSync("/dev/full") }, async () => {
  for (const command of ["acquire", "create"]) {
    await shell.fails(`cleat ${command} full-${command} >/dev/full`, 70, /no space/);
    assert.deepEqual((await lock(`full-${command}`)).holders, []);
  }
});

test("a terminal gets a hint about a grant that never expires", async () => {
  assert.match((await shell.startOnTerminal("cleat acquire hint").done).stdout, /ttl=/);
  assert.doesNotMatch((await shell.startOnTerminal("cleat acquire no-hint ttl=1m").done).stdout, /ttl=/);
});

test("ls pages through every lock", async () => {
  const locks = connect({ endpoints: cluster.endpoints });
  const names = Array.from({ length: 1100 }, (_, at) => `many/${String(at).padStart(4, "0")}`);
  await Promise.all(names.map((name) => locks.create(name, { acquired: false })));
  await locks.close();
  const firstColumn = (table) => table.split("\n").map((row) => row.split(" ")[0]);
  assert.deepEqual(firstColumn(await shell.ok("cleat ls many/")), ["NAME", ...names]);
  assert.equal((await shell.json("cleat ls prefix=many/ limit=3 --json")).locks.length, 3);
});

test("show, history, ls and watch tell a lock's story, with its users' text escaped", async () => {
  const env = { NAME: "story\x1b[2J", OWNER: "eve\u202e\x9b\nroot" };
  const [name, owner] = [String.raw`story\u001b[2J`, String.raw`eve\u202e\u009b\nroot`];
  const watcher = shell.startOnTerminal("cleat watch prefix=story");
  const jsonWatcher = shell.start('exec cleat watch "$NAME" --json', env);
  await Promise.all([watcher.prints(/Watching/), jsonWatcher.prints(/"ready"/)]);

  const token = await shell.ok('cleat acquire "$NAME" owner="$OWNER"', env);
  const waiter = shell.start('cleat acquire "$NAME" wait=1m owner=bob note=urgent', env);
  await queued(env.NAME);
  const shown = await shell.ok('cleat show "$NAME"', env);
  assert.match(shown, /Queue:\n.*\n +bob .* urgent/);
  const outputs = [shown, await shell.ok("cleat ls story"), (await shell.run('cleat acquire "$NAME"', env)).stderr];
  await shell.ok(`cleat release "$NAME" ${token}`, env);
  await Promise.all([waiter.done, watcher.prints(/acquired .*bob/), jsonWatcher.prints(/"acquired".*"bob".*\n/)]);

  for (const output of [...outputs, watcher.output.stdout, jsonWatcher.output.stdout]) {
    assert.ok(output.includes(name) && output.includes(owner) && !output.includes(token), output);
  }
  assert.ok((await shell.ok('cleat history "$NAME"', env)).includes(`released  ${owner}`));
  const types = jsonWatcher.output.stdout.match(/.+/g).map((line) => JSON.parse(line).type);
  assert.deepEqual(
    types.filter((type) => type !== "created"),
    ["ready", "acquired", "queued", "released", "acquired"],
  );
  watcher.type("\x03");
  jsonWatcher.kill();
});

test("a flag wins over its variable", async () => {
  await shell.ok(`cleat --endpoints ${endpoint} locks ls limit=1`, { CLEAT_ENDPOINTS: "not an address" });
});

test("member lists the members, moves the lead, and adds and removes a learner", async () => {
  const leader = await cluster.leader();
  const next = cluster.nodes.find((node) => node !== leader);
  assert.match(await shell.ok("cleat member list"), new RegExp(`^${leader.id} .* leader `, "m"));
  await shell.ok(`cleat member transfer ${next.id}`);
  await until(async () => (await shell.json("cleat status --json")).leader === next.id);

  const [first, second] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  assert.match(await shell.ok(`cleat member add n9 ${first}`), new RegExp(`^n9 +${first} +learner +DOWN +- `, "m"));
  assert.match(await shell.ok(`cleat member update n9=${second}`), new RegExp(`^n9 +${second} `, "m"));
  assert.doesNotMatch(await shell.ok("cleat member remove n9"), /n9/);
});

test("status shows who is down, and without a majority every command says so", async () => {
  const leader = await cluster.leader();
  const [first, second] = cluster.nodes.filter((node) => node !== leader);
  await first.kill();
  const viaFollower = `cleat status --endpoints ${second.endpoint}`;
  await until(async () => new RegExp(`^${first.id} .* DOWN`, "m").test(await shell.ok(viaFollower)));
  assert.match(await shell.ok(viaFollower), new RegExp(`^${leader.id} .* leader +up +0`, "m"));

  await second.kill();
  await until(async () => (await shell.run("cleat status")).code === 4);
  await Promise.all([
    shell.fails("cleat acquire alone", 4, /majority/),
    shell.fails("cleat run alone -- touch ran", 69, /majority/),
    shell.fails("cleat once alone ttl=1m -- touch ran", 69, /majority/),
  ]);
  assert.equal(shell.has("ran"), false);
});
