// Results, priorities, serials, public names, freezes and the audit trail, where the naive model does not reach.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { ADMIN_LIMITS, STEP_LIMITS } from "../../dist/protocol/limits.js";
import { PrefixSet } from "../../dist/statemachine/collections/prefix-set.js";
import { quarantineRecord } from "../../dist/statemachine/loading.js";
import { Machine, secret } from "./machine.js";

const LEASE = secret(1e9);
const ADMIN = { by: "ops", source: "10.0.0.9" };
const KIB = "x".repeat(1024);

function start(limits, options) {
  const machine = new Machine(limits, options);
  machine.run("open_lease", { lease: LEASE, ttl: "100d" });
  machine.take = (name, keys, annotations) =>
    machine.run(
      "acquire",
      { name, token: secret(machine.nextIndex), lease: LEASE, ttl: "forever", ...keys },
      annotations,
    );
  machine.queue = (name, keys, annotations) => machine.take(name, { wait: "forever", ...keys }, annotations);
  machine.cycle = (name, keys, report) =>
    machine.run("release", { name, token: machine.take(name, keys).token, ...report });
  machine.show = (name, keys) => machine.read("show", { name, ...keys });
  machine.stands = ({ token }) => machine.state.tickets.get(token)?.status ?? "ended";
  return machine;
}

test("the last ending and the last success outlast the history, also with keep_history=0 and a restart", () => {
  const machine = start();
  machine.run("admin", { name: "job", keep_history: 0 });
  machine.cycle("job", { owner: "good" }, { result: "ok" });
  for (let count = 0; count < 3; count++) machine.cycle("job", {}, { result: "failed", detail: `exit ${count}` });
  machine.restart();
  const { last_run, last_success, keep_history } = machine.show("job");
  assert.deepEqual([last_run.detail, last_success.owner, keep_history], ["exit 2", "good", 0]);
  assert.deepEqual(machine.read("history", { name: "job" }).history, []);
  assert.equal(machine.take("job").grant.previous.result, "failed");
});

test("the longest history of the largest grants comes whole, in pages that a client accepts", () => {
  const machine = start();
  machine.run("admin", { name: "job", keep_history: 1000 });
  const labels = { owner: KIB, note: KIB, claim: { scope: KIB, holder: KIB } };
  for (let count = 0; count < 1005; count++) machine.cycle("job", labels, { detail: `${count}`.padEnd(1024) });
  machine.restart();
  const details = [];
  for (let after; after !== null;) {
    const page = machine.read("history", { name: "job", after });
    assert.ok(JSON.stringify(page).length < 1.2 * 2 ** 20);
    details.push(...page.history.map(({ detail }) => Number(detail)));
    after = page.next;
  }
  assert.deepEqual(
    details,
    Array.from({ length: 1000 }, (_, at) => 1004 - at),
  );
});

test("of several locks, previous tells of the one whose work failed", () => {
  const machine = start();
  machine.cycle("a", {}, { result: "failed", detail: "exit 7" });
  machine.cycle("b", {}, { result: "ok" });
  assert.equal(machine.take("a", { names: ["b"] }).grant.previous.detail, "exit 7");
});

test("locks that ended badly are forgotten last, and one with a serial never", () => {
  const machine = start({ rememberedLocks: 3 });
  machine.cycle("numbered", { serial: 1 }, { result: "ok" });
  machine.cycle("failed", {}, { result: "failed" });
  machine.take("expired", { ttl: "1ms" });
  machine.pass(10);
  machine.restart();
  for (let count = 0; count < 9; count++) machine.pass(1) ?? machine.cycle(`plain/${count}`);
  const names = () => machine.read("ls", {}).locks.map(({ name }) => name);
  assert.deepEqual(names(), ["expired", "failed", "numbered", "plain/8"]);
  machine.pass(31 * 86_400_000);
  assert.deepEqual(names(), ["numbered"]);
});

test("a full state keeps serials, takes results, freezes and forced releases, and stays near its budget", () => {
  const budget = 256 << 10;
  const machine = start({}, { budget });
  machine.cycle("numbered", { serial: 5 });
  const held = [];
  for (let answer; !(answer = machine.take(`db/${held.length}`, { serial: 1 })).code;) held.push(answer);
  for (const [at, { token }] of held.entries()) {
    const name = `db/${at}`;
    const keys = at % 2 ? { token, result: "failed", detail: "三".repeat(341) } : { force: true, note: KIB };
    assert.equal(machine.run("release", { name, ...keys }, ADMIN).released, true);
    assert.equal(machine.show(name).last_run.result, at % 2 ? "failed" : null);
    while (!machine.run("create", { name: `filler/${machine.seq}`, acquired: false }).code);
  }
  assert.equal(machine.run("freeze", { prefix: "db/" }, ADMIN).prefix, "db/");
  assert.ok(machine.state.bytes < 1.05 * budget, `${machine.state.bytes} bytes`);
  assert.equal(machine.take("numbered", { serial: 4 }).code, "superseded");
});

test("a serial that comes too late says whether that very one was granted", () => {
  const machine = start();
  for (const serial of [3, 5]) machine.cycle("db", { serial, owner: `run ${serial}` });
  const refusals = [3, 4, 5].map((serial) => machine.take("db", { serial }));
  assert.deepEqual(
    refusals.map(({ reason }) => reason),
    ["serial_taken", "serial_passed", "serial_taken"],
  );
  assert.match(refusals[0].message, /to run 3 at 2030/);
});

test("a clock that is far from the cluster's, either way, is refused before it uses a serial", () => {
  const machine = start();
  const at = (minutes) => ({ serial: 1, clock: machine.state.wall / 1000 + 60 * minutes });
  assert.match(machine.take("db", at(6)).message, /6m ahead of/);
  assert.equal(machine.take("db", at(-6)).reason, "clock_skew");
  assert.equal(machine.take("db", at(4)).grant.serial, 1);
});

test("a crowd of waiters that a serial has overtaken is ended over several entries, and none is granted", () => {
  const machine = start({ sweepSteps: 80 });
  const first = machine.take("db");
  const winner = machine.queue("db", { serial: 1000 });
  for (let serial = 0; serial < 300; serial++) machine.queue("db", { serial });
  const plain = machine.queue("db");
  machine.run("release", { name: "db", token: first.token });
  assert.equal(machine.show("db").waiter_count, 301, "nobody is turned away for a grant that is not confirmed");
  machine.run("confirm", { token: winner.token });
  machine.run("release", { name: "db", token: winner.token });
  assert.ok(machine.show("db").waiter_count > 200);
  machine.restart();
  machine.finishChores();
  assert.deepEqual(
    [machine.stands(plain), machine.show("db").waiter_count, machine.show("db").serial],
    ["held", 0, 1000],
  );
});

test("the waiters that one request may end are bounded", () => {
  const machine = start();
  machine.take("db");
  const { rivalWaiters } = STEP_LIMITS;
  for (let count = 0; count < rivalWaiters; count++) {
    assert.ok(machine.queue("db", { supersede: true, priority: -count }).queued);
    assert.ok(machine.queue("db", { as: "host" }).queued);
  }
  assert.equal(machine.queue("db", { supersede: true, priority: -rivalWaiters }).code, "limit");
  assert.equal(machine.queue("db", { as: "host" }).code, "limit");
  assert.ok(machine.queue("db", { supersede: true }).queued);
  assert.equal(machine.show("db").waiter_count, rivalWaiters + 1);
});

test("under an idempotency key, a superseded wait stays superseded, and a twin under as finds its grant", () => {
  const machine = start();
  const holder = machine.take("db");
  const [old, twin] = ["old", "twin"].map((key) => ({ key, fingerprint: "f" }));
  const first = machine.queue("db", { as: "host" });
  machine.queue("db", { as: "host" }, twin);
  machine.queue("db", { supersede: true }, old);
  const newer = machine.queue("db", { supersede: true });
  assert.equal(machine.queue("db", { supersede: true }, old).code, "superseded");
  assert.equal(machine.stands(newer), "waiting");
  machine.run("release", { name: "db", token: holder.token });
  assert.equal(machine.queue("db", { as: "host" }, twin).grant.token, first.token);
});

test("no claim reaches a grant under as, and as reaches no other claim", () => {
  const machine = start();
  machine.take("named", { as: "host" });
  machine.take("claimed", { claim: { scope: "s", holder: "host" } });
  assert.throws(() => machine.command("release_claim", { name: "named", claim: { scope: "" } }), /empty/);
  assert.equal(machine.take("named", { claim: { scope: "s" }, steal: true }).code, "busy");
  assert.equal(machine.run("release", { name: "claimed", as: "host" }).code, "bad_token");
  assert.match(machine.take("other", { as: "host", ttl: undefined }).message, /cannot stay on a lease/);
});

test("a waiter is refused as a deadlock exactly when it would close a cycle, whatever the priorities", () => {
  const names = ["a", "b", "c", "d"];
  const request = fc.record({
    names: fc.shuffledSubarray(names, { minLength: 1, maxLength: 2 }),
    priority: fc.integer({ min: -1, max: 1 }),
    through: fc.option(fc.nat(9)),
  });
  const seen = new Set();
  const property = fc.property(fc.array(request, { minLength: 12, maxLength: 12 }), (requests) => {
    const machine = start();
    const tickets = [];
    const meets = (a, b) => a !== b && a.names.some((name) => b.names.includes(name));
    const isAhead = (a, b) => a.priority > b.priority || (a.priority === b.priority && a.order < b.order);
    const waitsFor = (a, b) => (a.isHeld ? b.through === a && !b.isHeld : meets(a, b) && (b.isHeld || isAhead(b, a)));
    for (const [order, { names, priority, through }] of requests.entries()) {
      const grants = tickets.filter(({ isHeld }) => isHeld);
      const ticket = {
        names,
        priority,
        order,
        through: through === null ? undefined : grants[through % grants.length],
      };
      const reached = new Set(tickets.filter((other) => waitsFor(ticket, other)));
      for (const from of reached) for (const to of [...tickets, ticket]) if (waitsFor(from, to)) reached.add(to);
      const holding = ticket.through && [ticket.through.token];
      const answer = machine.queue(names[0], { names: names.slice(1), priority, holding });
      assert.equal(answer.code, reached.has(ticket) ? "deadlock" : undefined);
      if (answer.code) seen.add(/behind this request/.test(answer.message) ? "by a jump" : "by a grant");
      else tickets.push(Object.assign(ticket, { token: answer.token, isHeld: answer.grant !== null }));
    }
  });
  fc.assert(property, { seed: 9, numRuns: 500 });
  assert.deepEqual(seen, new Set(["by a jump", "by a grant"]));
});

test("a waiter with a negative priority costs the plain requests that pass it no search", () => {
  const [plain, passing] = [0, -1].map((priority) => {
    const machine = start();
    machine.take("db");
    machine.queue("db", { priority });
    for (let count = 0; count < 200; count++) machine.queue("db");
    return machine.state.allowance.spent;
  });
  assert.equal(passing, plain);
});

test("however a grant that was never confirmed is ended, a standby gets its serial", () => {
  const endings = [
    (machine, { id }) => machine.run("release", { name: "job", force: true, id }),
    (machine) => machine.cycle("job", { claim: { scope: "s" }, steal: true }),
    (machine, { token }) => {
      machine.run("admin", { name: "job", pause_token: token });
      machine.run("cancel", { token });
      machine.run("admin", { name: "job", resume_token: token });
      machine.pass(1000);
    },
  ];
  for (const end of endings) {
    const machine = start();
    machine.run("open_lease", { lease: secret(2e9), ttl: "1s" });
    end(machine, machine.take("job", { serial: 5, lease: secret(2e9), ttl: undefined, claim: { scope: "s" } }).grant);
    assert.deepEqual([machine.show("job").serial, machine.show("job").last_run.serial], [null, null]);
    assert.equal(machine.take("job", { serial: 5 }).grant.serial, 5);
  }
});

test("keep_history and create may come in either order", () => {
  const machine = start();
  machine.run("admin", { name: "gpu", keep_history: 100 });
  machine.restart();
  machine.run("create", { name: "gpu", resources: 4, acquired: false, if_missing: true });
  assert.deepEqual([machine.show("gpu").resources, machine.show("gpu").keep_history], [4, 100]);
});

test("tokens that are read by repeating a command are in the audit trail, and a prompt retry is not there twice", () => {
  const machine = start();
  machine.take("db");
  const list = machine.command("admin", { name: "db", list_tokens: true }, ADMIN);
  const details = () => machine.read("audit", {}).audit.map(({ detail }) => detail);
  for (const command of [list, list]) machine.send(command);
  assert.deepEqual(details(), [null]);
  machine.pass(60_000);
  assert.equal(machine.send(list).tokens.length, 1);
  assert.deepEqual(details(), ["a repeat", null]);
});

test("the search for the prefixes that cover a name finds what a filter does", () => {
  const text = fc.string({ unit: fc.constantFrom("a", "b", "/", "🔒", "🔑"), maxLength: 5 });
  // A prefix that comes up a second time is taken out again.
  const property = fc.property(fc.array(text, { maxLength: 60, size: "max" }), text, (changes, other) => {
    const set = new PrefixSet();
    const present = new Set();
    for (const prefix of changes) {
      if (present.delete(prefix)) set.delete({ prefix });
      else {
        present.add(prefix);
        set.add({ prefix });
      }
    }
    for (const name of [other, ...changes]) {
      const expected = [...present].filter((prefix) => name.startsWith(prefix)).sort((a, b) => b.length - a.length);
      assert.deepEqual(
        set.covering(name).map(({ prefix }) => prefix),
        expected,
      );
    }
  });
  fc.assert(property, { seed: 10, numRuns: 500 });
});

test("a freeze stops new names, create and steals, and says why", () => {
  const machine = start();
  const claim = { scope: "s" };
  machine.take("prod/held", { claim });
  machine.run("freeze", { prefix: "prod/", note: "sale", min_priority: 5 }, ADMIN);
  const refusals = [
    machine.take("prod/new"),
    machine.take("free", { names: ["prod/new"], priority: 4 }),
    machine.take("prod/held", { claim, steal: true }),
    machine.run("create", { name: "prod/made", token: secret(1) }),
  ];
  for (const { code, reason, message } of refusals) {
    assert.deepEqual([code, reason], ["busy", "frozen"]);
    assert.match(message, /^prod\/\w+ is frozen by ops \(sale\), below priority 5/);
  }
  assert.equal(machine.state.locks.size, 1);
  assert.ok(machine.take("prod/held", { claim, steal: true, priority: 5 }).grant);
});

test("a thaw moves every queue under its prefix, over several entries and a restart", () => {
  const machine = start({ sweepSteps: 80 });
  for (const prefix of ["a/", "b/"]) machine.run("freeze", { prefix });
  const [thawed, frozen] = ["a/", "b/"].map((prefix) =>
    Array.from({ length: 100 }, (_, at) => machine.queue(prefix + at)),
  );
  machine.run("thaw", { prefix: "a/" });
  assert.ok(thawed.some((ticket) => machine.stands(ticket) === "waiting"));
  machine.restart();
  machine.finishChores();
  assert.deepEqual(
    [new Set(thawed.map(machine.stands)), new Set(frozen.map(machine.stands))],
    [new Set(["held"]), new Set(["waiting"])],
  );
});

test("a quarantine is listed with the freezes, and neither a thaw nor a priority gets past it", () => {
  const machine = start();
  machine.run("freeze", { prefix: "", min_priority: 1 });
  machine.restart([quarantineRecord(5000)]);
  assert.deepEqual(
    machine.read("freezes", {}).freezes.map(({ kind }) => kind),
    ["quarantine", "freeze"],
  );
  assert.deepEqual(
    [1, 2].map(() => machine.run("thaw", { prefix: "" }).thawed),
    [true, false],
  );
  assert.equal(machine.take("db", { priority: 2 ** 53 - 1 }).reason, "frozen");
  const waiter = machine.queue("db");
  machine.pass(5000);
  assert.equal(machine.stands(waiter), "held");
});

test("the most freezes with the longest texts are listed in pages, and one more is refused", () => {
  const machine = start();
  const prefixes = Array.from({ length: ADMIN_LIMITS.freezes }, (_, at) => `${1000 + at}`.padEnd(1024));
  for (const prefix of prefixes) machine.run("freeze", { prefix, note: KIB });
  assert.equal(machine.run("freeze", { prefix: "more" }).code, "limit");
  assert.equal(machine.run("freeze", { prefix: prefixes[0], note: "replaced" }).note, "replaced");
  const pages = [machine.read("freezes", {})];
  while (pages.at(-1).next !== null) pages.push(machine.read("freezes", { after: pages.at(-1).next }));
  assert.ok(pages.length > 1);
  assert.deepEqual(
    pages.flatMap(({ freezes }) => freezes.map(({ prefix }) => prefix)),
    prefixes,
  );
});

test("the audit trail has every use of an admin token, and no holder's action or refusal", () => {
  const machine = start();
  const signed = { ...ADMIN, mayAdmin: true, freshToken: secret(7) };
  const name = "db";
  const own = machine.take(name).token;
  const { token } = machine.run("admin", { name, get_token: true }, signed);
  machine.run("context", { name, token: own, context: { by: "holder" } }, signed);
  machine.run("context", { name, token, context: { by: "admin" } }, signed);
  machine.run("admin", { name, pause_token: own, list_commands: true }, signed);
  assert.equal(machine.run("release", { name, token }, signed).code, "token_paused");
  machine.run("admin", { name, resume_token: own }, signed);
  machine.run("admin", { name, list_commands: true }, signed);
  machine.run("release", { name, token, note: "stuck" }, signed);
  assert.deepEqual(
    machine.read("history", { name }).history.map((past) => [past.ended_by, past.end_note]),
    [["ops", "stuck"]],
  );
  machine.run("release", { name, token: machine.take(name).token }, signed);
  machine.run("delete", { name, token }, signed);
  machine.restart();
  const { audit } = machine.read("audit", { name });
  assert.deepEqual(
    audit.map(({ action }) => action),
    ["delete", "release", "resume_token", "pause_token", "context", "get_token"],
  );
  assert.ok(audit.every(({ by, source }) => by === "ops" && source === "10.0.0.9"));
  assert.doesNotMatch(JSON.stringify(audit), new RegExp(`${token}|${own}`));
});

test("the audit trail is bounded by count and by its share of the budget, and keeps the newest", () => {
  for (const [budget, actions, most] of [
    [undefined, 10_010, 10_000],
    [1 << 20, 300, 200],
  ]) {
    const machine = start({}, { budget });
    for (let count = 0; count < actions; count++) machine.run("freeze", { prefix: "a", note: `${count}` });
    machine.restart();
    const notes = [];
    for (let after; after !== null;) {
      const page = machine.read("audit", { after, limit: 1000 });
      notes.push(...page.audit.map(({ note }) => Number(note)));
      after = page.next;
    }
    assert.ok(notes.length <= most && notes.length > most / 2, `${notes.length} entries`);
    assert.deepEqual(
      notes,
      notes.map((_, at) => actions - 1 - at),
    );
  }
});

test("show pages through a queue and searches it by owner, with each waiter's true place", () => {
  const machine = start();
  machine.take("db", { owner: "holder" });
  const ids = Array.from({ length: 9000 }, (_, at) => machine.queue("db", { owner: `Job ${at}` }).queued.id);
  machine.queue("db", { owner: "hotfix", priority: 1 });
  const places = ({ waiters }) => waiters.map(({ owner, position }) => `${position} ${owner}`);
  assert.deepEqual(places(machine.show("db", { skip_waiters: 59, limit: 2 })), ["60 Job 58", "61 Job 59"]);
  const found = machine.show("db", { owner: "job 899", skip_waiters: 1, limit: 1 });
  assert.deepEqual([places(found), found.waiters_found, found.holders_found], [["8992 Job 8990"], 11, 0]);
  assert.equal(machine.show("db", { waiter: ids[0], limit: 0 }).position, 2);
});
