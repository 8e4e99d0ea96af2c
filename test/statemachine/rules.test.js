import assert from "node:assert/strict";
import { test } from "node:test";
import { RULES_VERSION } from "../../dist/protocol/rules-version.js";
import { standIn } from "../../dist/statemachine/commands.js";
import { quarantineRecord } from "../../dist/statemachine/loading.js";
import { Machine, secret } from "./machine.js";

const LEASE = secret(1e6);

function start(limits) {
  const machine = new Machine(limits);
  machine.run("open_lease", { lease: LEASE, ttl: "10s" });
  machine.take = (name, keys) =>
    machine.run("acquire", { name, token: secret(machine.nextIndex), lease: LEASE, ...keys });
  machine.tokenState = ({ token }) => machine.read("follow", { token });
  return machine;
}

test("a repeated command takes effect once, and one below the floor not at all", () => {
  const machine = start();
  const acquire = machine.command("acquire", { name: "db", token: secret(1) });
  const { grant } = machine.send(acquire);
  assert.equal(machine.send(acquire).grant.fence, grant.fence);

  const release = machine.command("release", { name: "db", token: grant.token });
  assert.deepEqual([machine.send(release), machine.send(release)], [{ released: true }, { released: true }]);
  assert.equal(machine.send(acquire).ended.code, "lost");
  assert.equal(machine.send(acquire, release.seq).code, "invalid");
  assert.equal(machine.read("show", { name: "db" }).holder_count, 0);
});

test("a cancel that overtakes its acquire still stops it", () => {
  const machine = start();
  const acquire = machine.command("acquire", { name: "db", token: secret(1) });
  machine.send(machine.command("cancel", { token: secret(1), acquire_seq: acquire.seq }));
  assert.equal(machine.send(acquire).code, "lost");
  assert.equal(machine.read("exists", { name: "db" }).exists, false);
});

test("a late copy of its opening does not revive a client that has ended", () => {
  const machine = start();
  const acquire = machine.command("acquire", { name: "db", token: secret(1) });
  machine.pass(11 * 60_000);
  assert.notEqual(machine.openClient(secret(0)).client, machine.client);
  assert.equal(machine.send(acquire).reason, "client_ended");
});

test("a grant made by an expiry and one made by the next command have different fences", () => {
  const machine = start();
  machine.take("db", { ttl: "1s" });
  const [first, second] = [machine.take("db", { wait: "1h" }), machine.take("db", { wait: "1h" })];
  machine.now += 1000;
  machine.run("release", { name: "db", token: first.token });
  assert.ok(machine.tokenState(second).grant.fence > machine.read("history", { name: "db" }).history[0].fence);
});

test("a waiter whose lease has run out is never granted, even while the sweep is behind", () => {
  const machine = start({ sweepSteps: 1 });
  const holder = machine.take("db", { ttl: "forever" });
  for (let count = 0; count < 3; count += 1) machine.take(`other/${count}`);
  const dead = machine.take("db", { wait: "1h" });
  machine.pass(10_000);
  machine.run("release", { name: "db", token: holder.token });
  assert.ok(machine.tokenState(dead).queued);
  for (let count = 0; count < 3; count += 1) machine.pass(0);
  assert.equal(machine.read("show", { name: "db" }).context.fence, holder.grant.fence);
  assert.equal(machine.state.tickets.size + machine.state.leases.size, 0);
});

test("a grant that its waiter never heard of does not hide the crash before it", () => {
  const machine = start();
  machine.take("db", { ttl: "1s", owner: "crashed" });
  const unheard = machine.take("db", { wait: "1h", ttl: "forever" });
  machine.pass(1000);
  machine.run("cancel", { token: unheard.token });
  assert.deepEqual(machine.take("db").grant.previous.end, "expired");
});

test("a paused grant outlives its lease, and resuming gives it a fresh ttl", () => {
  const machine = start();
  const { token } = machine.take("db");
  machine.run("admin", { name: "db", pause_token: token });
  machine.pass(60_000);
  assert.equal(machine.run("renew", { name: "db", token }).code, "token_paused");
  machine.run("admin", { name: "db", resume_token: token });
  machine.pass(9999);
  assert.equal(machine.read("check", { name: "db", token }).live, true);
  machine.pass(1);
  assert.equal(machine.read("check", { name: "db", token }).live, false);
});

test("a resumed grant goes back to a lease that is still being renewed", () => {
  const machine = start();
  const { token } = machine.take("db");
  for (const action of ["pause_token", "resume_token"]) machine.run("admin", { name: "db", [action]: token });
  for (let turn = 0; turn < 3; turn += 1) {
    machine.pass(9000);
    machine.run("renew_lease", { lease: LEASE });
  }
  assert.equal(machine.read("check", { name: "db", token }).live, true);
});

test("an admin token works only where the receiving node's policy said so", () => {
  const machine = start();
  machine.take("db");
  const { token } = machine.run("admin", { name: "db", get_token: true }, { freshToken: secret(7) });
  assert.equal(machine.run("release", { name: "db", token }).code, "denied");
  assert.equal(machine.run("release", { name: "db", token }, { mayAdmin: true }).released, true);
});

test("a steal fails whole if a grant in its way has no claim, is paused, is too new or is of another scope", () => {
  const steal = { claim: { scope: "mine" }, steal_below: 5 };
  const cases = [
    {},
    { claim: { scope: "other" } },
    { claim: { scope: "mine", version: 5 } },
    { claim: { scope: "mine" }, paused: true },
  ];
  for (const { paused, ...keys } of cases) {
    const machine = start();
    machine.take("db", { mode: "shared", claim: { scope: "mine" } });
    const { token } = machine.take("db", { mode: "shared", ...keys });
    if (paused) machine.run("admin", { name: "db", pause_token: token });
    assert.equal(machine.take("db", steal).code, "busy");
    assert.equal(machine.read("show", { name: "db" }).holder_count, 2);
    machine.run("admin", { name: "db", invalidate_token: token });
    assert.equal(machine.take("db", steal).grant.previous.end, "stolen");
  }
});

test("deadlock detection counts queue order, leaves semaphores out, and bounds its search", () => {
  const queued = start();
  const reader = queued.take("db", { mode: "shared", owner: "reader" });
  queued.take("db", { wait: "1h", owner: "writer" });
  const { message } = queued.take("db", { mode: "shared", wait: "1h", owner: "reader", holding: [reader.token] });
  assert.match(message, /reader queues for db behind writer, who waits for db, held by reader/);

  const semaphore = start();
  semaphore.run("create", { name: "gpu", resources: 2, acquired: false });
  const [one] = [semaphore.take("gpu"), semaphore.take("gpu")];
  assert.ok(semaphore.take("gpu", { wait: "1h", holding: [one.token] }).queued);

  for (const [deadlockSteps, code] of [
    [100, "deadlock"],
    [10, undefined],
  ]) {
    const ring = start({ deadlockSteps });
    const held = Array.from({ length: 20 }, (_, at) => ring.take(`${at}`));
    const waits = held.map(({ token }, at) => ring.take(`${(at + 1) % 20}`, { wait: "1h", holding: [token] }));
    assert.equal(waits.at(-1).code, code);
  }
});

test("free locks are remembered for a time and up to a number, and created ones for good", () => {
  const machine = start({ rememberedLocks: 2 });
  machine.run("create", { name: "made", acquired: false });
  for (const name of ["a", "b", "c"]) {
    machine.run("release", { name, token: machine.take(name).token });
    machine.pass(1);
  }
  const names = () => machine.read("ls", {}).locks.map(({ name }) => name);
  assert.deepEqual(names(), ["b", "c", "made"]);
  machine.pass(30 * 86_400_000);
  assert.deepEqual(names(), ["made"]);
});

test("a quarantine holds back grants once, and not again after the next restart", () => {
  const machine = start();
  machine.restart([quarantineRecord(5000)]);
  assert.match(machine.take("db").message, /quarantine/);
  const waiter = machine.take("db", { wait: "1h" });
  machine.pass(3000);
  machine.restart();
  machine.pass(2000);
  assert.ok(machine.tokenState(waiter).grant);
});

test("a replica refuses rules newer than it knows rather than apply them wrongly", () => {
  const machine = start();
  assert.throws(() => machine.apply([], { version: RULES_VERSION + 1, limits: machine.state.limits }), /Upgrade/);
});

test("a pause does not confirm a grant, so one that its waiter never heard of still ends", () => {
  const fates = {
    dies: (machine) => machine.pass(10_000),
    cancels: (machine, token) => machine.run("cancel", { token }),
    confirms: () => undefined,
  };
  for (const [fate, meanwhile] of Object.entries(fates)) {
    const machine = start();
    const holder = machine.take("db");
    const { token } = machine.take("db", { wait: "1h", ttl: "forever" });
    const isHeld = () => machine.tokenState({ token }).grant !== null;
    machine.run("release", { name: "db", token: holder.token });
    machine.run("admin", { name: "db", pause_token: token });
    meanwhile(machine, token);
    machine.restart();
    assert.equal(isHeld(), true, fate);
    machine.run("admin", { name: "db", resume_token: token });
    if (fate === "confirms") assert.equal(machine.run("confirm", { token }).leased, false);
    machine.pass(60_000);
    assert.equal(isHeld(), fate === "confirms", fate);
  }
});

test("create leaves the settings, variables and admin token of a lock that nobody created", () => {
  const machine = start();
  const asAdmin = { mayAdmin: true, freshToken: secret(7) };
  const { token } = machine.take("r");
  machine.run("admin", { name: "r", get_token: true }, asAdmin);
  machine.run("context", { name: "r", token, admin_only: true, max_hold: "1h", context: { team: "db" } });
  machine.run("release", { name: "r", token });

  assert.equal(machine.run("create", { name: "r", acquired: false, max_hold: 0 }).code, "exists");
  const reply = machine.run("create", {
    name: "r",
    if_missing: true,
    acquired: false,
    admin_only: false,
    resources: 5,
  });
  const { admin_only, max_hold, team, resources } = machine.read("context", { name: "r" }).context;
  assert.deepEqual([reply.created, admin_only, max_hold, team, resources], [false, true, 3600, "db", 1]);
  assert.equal(machine.run("admin", { name: "r", get_token: true }, { freshToken: secret(8) }).token, secret(7));
});

test("a duration too large to count is over the limit, and is never taken for forever", () => {
  const machine = start();
  for (const key of ["ttl", "wait"]) {
    for (const value of [1e308, Number.MAX_VALUE, 1e306, "9".repeat(40), `${"9".repeat(40)}d`]) {
      assert.throws(() => machine.take("db", { [key]: value }), { code: "limit" }, `${key}=${value}`);
    }
  }
  assert.throws(() => machine.run("create", { name: "db", max_hold: 1e308 }), { code: "limit" });
  assert.throws(() => machine.take("db", { until: 1e308 }), { code: "invalid" });
});

test("a grant that version 1 filed without its mark is still its holder's, and nobody else gets its name", () => {
  const [marked, claim] = [`\ufeff${"x".repeat(64)}`, { scope: `\ufeff${"s".repeat(64)}` }];
  const machine = new Machine({}, { version: 1 });
  const take = (name, keys) => machine.run("acquire", { name, token: secret(machine.nextIndex), ttl: "1m", ...keys });
  const { token } = take(marked);
  take("claimed", { claim });
  machine.setRules(2);
  machine.restart();

  assert.deepEqual([take(marked).code, take(marked.slice(1)).code], ["busy", "busy"]);
  assert.equal(machine.run("renew", { name: marked, token }).token, token);
  assert.deepEqual(machine.run("release", { name: marked, token }), { released: true });
  assert.deepEqual(machine.run("release_claim", { name: "claimed", claim }), { released: true });
  const [plain, exact] = [take(marked.slice(1)), take(marked)];
  assert.ok(plain.grant && exact.grant);
  assert.equal(machine.run("release", { name: marked, token: plain.token }).code, "bad_token");
});

test("the state machine stops at a broken invariant, rather than make two holders", () => {
  const machine = start();
  const { token } = machine.take("db");
  machine.state.locks.get("db").used = 0;
  assert.throws(() => machine.run("release", { name: "db", token }), /the resources in use are the holders'/);
});

test("a waiter in the log of a first-release leader queues behind the holder in its checkpoint", () => {
  const marked = `\ufeff${"x".repeat(64)}`;
  const machine = start();
  const { token } = machine.take(marked);
  // That leader kept the mark in its state, as version 2 does.
  Object.assign(machine.state, { rulesVersion: 1, version2Index: Infinity });
  const waiter = machine.take(marked, { wait: "1h" });
  assert.ok(waiter.queued);
  machine.run("release", { name: marked, token });
  assert.equal(machine.tokenState(waiter).grant.name, marked);
});

test("release_claim with all, on a marked name, spares what version 2 granted of the plain name", () => {
  const [plain, claim] = ["x".repeat(64), { scope: "s" }];
  const machine = new Machine({}, { version: 1 });
  const take = (name) => machine.run("acquire", { name, token: secret(machine.nextIndex), mode: "shared", claim });
  take(`\ufeff${plain}`);
  machine.setRules(2);
  const { grant } = take(plain);
  assert.deepEqual(machine.run("release_claim", { name: `\ufeff${plain}`, claim, all: true }), { released: true });
  assert.deepEqual(
    machine.read("show", { name: plain }).holders.map(({ id }) => id),
    [grant.id],
  );
});

test("a request that was refused for needing version 2 passes under the same key once that is in effect", () => {
  const machine = new Machine({}, { version: 1 });
  const keyed = { key: "k", fingerprint: "f" };
  assert.equal(machine.send(standIn({ seq: ++machine.seq, ...keyed }, 2)).code, "invalid");
  machine.setRules(2);
  const tries = [1, 2].map((n) => machine.run("acquire", { name: "db", token: secret(n) }, keyed).token);
  assert.deepEqual(tries, [secret(1), secret(1)]);
});
