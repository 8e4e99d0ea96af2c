// No entry does more than a slice of work, whatever it is asked. Work is counted here, and timed by the benchmark.
import assert from "node:assert/strict";
import { test } from "node:test";
import { STATE_LIMITS } from "../../dist/protocol/limits.js";
import { quarantineRecord } from "../../dist/statemachine/loading.js";
import { Machine, secret } from "./machine.js";

const LEASE = secret(1e9);
const CROWD = 20_000;

/** Notes the most events that any one entry has made since `watch`. Each is a grant, a wait or an ending. */
class Crowded extends Machine {
  constructor(limits) {
    super(limits);
    this.run("open_lease", { lease: LEASE, ttl: "1h" });
  }

  apply(batches, rules) {
    const before = this.state.eventSeq;
    const answers = super.apply(batches, rules);
    this.mostEvents = Math.max(this.mostEvents ?? 0, this.state.eventSeq - before);
    return answers;
  }

  take(name, keys) {
    return this.run("acquire", { name, token: secret(this.seq + 1), lease: LEASE, ...keys });
  }

  /** Sends so many acquires, 500 to an entry. */
  crowd(count, keysOf) {
    for (let from = 0; from < count; from += 500) {
      const floor = this.seq + 1;
      const commands = Array.from({ length: Math.min(500, count - from) }, (_, offset) =>
        this.command("acquire", { token: secret(this.seq + 1), lease: LEASE, ...keysOf(from + offset) }),
      );
      assert.deepEqual(
        new Set(this.apply([[this.client, floor, commands]]).map(({ code }) => code)),
        new Set([undefined]),
      );
    }
  }

  /** Runs the action and the entries that finish it, with a restart between them, and checks that it took slices. */
  inSlices(action) {
    this.mostEvents = 0;
    const result = action();
    this.restart();
    assert.equal(this.take(`bystander/${this.seq}`, { lease: undefined }).grant?.names.length, 1);
    assert.ok(this.finishChores() > 3, "the work was left to later entries");
    assert.ok(this.mostEvents <= STATE_LIMITS.sweepSteps / 2, `one entry made ${this.mostEvents} events`);
    return result;
  }

  counts(name) {
    const { holder_count, waiter_count } = this.read("show", { name, limit: 0 });
    return [holder_count, waiter_count];
  }
}

test("a release that frees a semaphore for 20,000 waiters grants them in slices, in order, each its own slot", () => {
  const machine = new Crowded();
  machine.run("create", { name: "pool", resources: CROWD, acquired: false });
  const { token } = machine.take("pool", { resources: CROWD });
  machine.crowd(CROWD, () => ({ name: "pool", wait: "1h" }));
  machine.inSlices(() => {
    assert.deepEqual(machine.run("release", { name: "pool", token }), { released: true });
    assert.equal(machine.take("pool").code, "busy", "a newcomer does not pass the waiters who are still due");
  });
  const holders = [...machine.state.locks.get("pool").holders()];
  assert.ok(holders.every(({ id, slots }, at) => slots[0][0] === at && id > (holders[at - 1]?.id ?? 0)));
  assert.equal(holders.length, CROWD);
});

test("a writer's release, and its downgrade, let 20,000 readers in, in slices", () => {
  for (const op of ["release", "downgrade"]) {
    const machine = new Crowded();
    const { token } = machine.take("db");
    machine.crowd(CROWD, () => ({ name: "db", mode: "shared", wait: "1h" }));
    machine.inSlices(() => machine.run(op, { name: "db", token }));
    assert.deepEqual(machine.counts("db"), [CROWD + (op === "downgrade"), 0]);
  }
});

for (const [title, op, keys, reply] of [
  ["force", "release", { force: true }, { released: true }],
  ["release_claim with all", "release_claim", { claim: { scope: "s" }, all: true }, { released: true }],
]) {
  test(`${title} ends 20,000 readers in slices, is answered once all have ended, and spares later grants`, () => {
    const machine = new Crowded();
    const reader = { mode: "shared", claim: { scope: "s" } };
    machine.crowd(CROWD, () => ({ name: "db", ...reader }));
    const command = machine.command(op, { name: "db", ...keys });
    machine.take = (name, more) =>
      machine.send(machine.command("acquire", { name, token: secret(machine.seq + 1), ...more }), command.seq);
    const later = machine.inSlices(() => {
      assert.equal(machine.send(command, command.seq).reason, "in_progress");
      return machine.take("db", reader);
    });
    assert.deepEqual(machine.send(command, command.seq), reply);
    assert.deepEqual(machine.counts("db"), [1, 0]);
    assert.equal(machine.read("check", { name: "db", token: later.token }).live, true);
  });
}

test("a delete ends 20,000 waiters in slices, and grants to none of them meanwhile", () => {
  const machine = new Crowded();
  const { token, grant } = machine.take("db");
  machine.crowd(CROWD, () => ({ name: "db", wait: "1h" }));
  machine.inSlices(() => {
    machine.run("delete", { name: "db", force: true });
    machine.run("release", { name: "db", token });
    assert.equal(machine.take("db").code, "unavailable");
    assert.deepEqual([machine.counts("db")[0], machine.state.locks.get("db").fence], [0, grant.fence]);
  });
  assert.deepEqual([machine.take("db").code, machine.state.waiterCount], ["deleted", 0]);
});

test("a lease that ends with grants of 64 locks each ends them in slices", () => {
  const machine = new Crowded();
  for (let n = 0; n < 300; n++) machine.take(`${n}`, { names: Array.from({ length: 63 }, (_, at) => `${n}/${at}`) });
  assert.equal(machine.inSlices(() => machine.run("close_lease", { lease: LEASE })).reason, "in_progress");
  assert.equal(machine.state.tickets.size, 1);
});

test("waits that time out together end in slices", () => {
  const machine = new Crowded();
  machine.take("db");
  machine.crowd(CROWD, () => ({ name: "db", wait: "1s" }));
  machine.inSlices(() => machine.pass(1000));
  assert.deepEqual(machine.counts("db"), [1, 0]);
});

test("the end of a quarantine moves 20,000 queues in slices", () => {
  const machine = new Crowded();
  machine.restart([quarantineRecord(1000)]);
  machine.crowd(CROWD, (n) => ({ name: `db/${n}`, wait: "1h" }));
  machine.inSlices(() => machine.pass(1000));
  assert.deepEqual([machine.state.waiterCount, machine.state.tickets.size], [0, CROWD + 1]);
});

test("a semaphore that shrinks tells every waiter that can no longer fit, in slices", () => {
  const machine = new Crowded();
  machine.run("create", { name: "pool", resources: 2, acquired: false });
  const { token } = machine.take("pool");
  machine.crowd(CROWD, () => ({ name: "pool", resources: 2, wait: "1h" }));
  machine.inSlices(() => machine.run("context", { name: "pool", token, resources: 1 }));
  assert.deepEqual(machine.counts("pool"), [1, 0]);
});

test("what cannot be done in slices is refused: too many slots in a grant, and too many grants in a steal", () => {
  const machine = new Crowded();
  const names = Array.from({ length: 64 }, (_, at) => `pool/${at}`);
  for (const name of names) machine.run("create", { name, resources: 65_536, acquired: false });
  assert.match(machine.take(names[0], { names, resources: 65_536 }).message, /names times resources .* 262144/);
  assert.equal(machine.take(names[0], { names, resources: 4096 }).grant.slots.length, 4096);

  const claim = { scope: "s" };
  machine.crowd(1001, () => ({ name: "db", mode: "shared", claim }));
  assert.equal(machine.take("db", { claim, steal: true }).code, "limit");
  machine.run("release_claim", { name: "db", claim });
  assert.equal(machine.take("db", { claim, steal: true }).grant.mode, "exclusive");
});

test("of many heavy commands in one entry, the later are put off untried, and pass when they are sent again", () => {
  const machine = new Crowded();
  const names = Array.from({ length: 100 }, (_, at) => `pool/${at}`);
  for (const name of names) machine.run("create", { name, resources: 65_536, acquired: false });
  let commands = names.map((name, at) => machine.command("acquire", { name, token: secret(at), resources: 65_536 }));
  const passed = [];
  while (commands.length > 0) {
    const light = machine.command("acquire", { name: `light/${machine.seq}`, token: secret(1000 + machine.seq) });
    const answers = machine.apply([[machine.client, 0, [...commands, light]]]);
    assert.ok(answers.pop().grant, "a plain command is never put off");
    commands = commands.filter((_, at) => answers[at].code === "unavailable");
    passed.push(answers.filter(({ grant }) => grant).length);
  }
  assert.ok(
    passed.every((count) => count >= 1 && count <= 30),
    `${passed} passed in each entry`,
  );
  assert.ok(names.every((name) => machine.counts(name)[0] === 1));
});

test("a thousand searches in one entry do little more than the first few, and a plain acquire still passes", () => {
  const machine = new Crowded();
  machine.crowd(CROWD, () => ({ name: "db", wait: "1h" }));
  const holding = [machine.take("mine").token];
  machine.take("mine", { wait: "1h" });
  const acquire = (name, keys) =>
    machine.command("acquire", { name, token: secret(machine.seq + 1), lease: LEASE, wait: "1h", ...keys });
  const [floor, before] = [machine.seq + 1, machine.state.allowance.spent];
  const searches = Array.from({ length: 1000 }, () => acquire("db", { holding }));
  const answers = machine.apply([[machine.client, floor, [...searches, acquire("other")]]]);
  assert.ok(answers.pop().grant);
  assert.ok(answers[0].queued);
  assert.equal(answers.at(-1).code, "unavailable");
  assert.ok(machine.state.allowance.spent - before < 30_000);
});

test("ls order=contended looks at a page of locks, however many are contended", () => {
  const machine = new Crowded();
  machine.crowd(2 * CROWD, (n) => ({ name: `db/${n % CROWD}`, wait: "1h" }));
  machine.take("db/777", { wait: "1h" });
  const looked = new Set();
  const { locks } = machine.read(
    "ls",
    { order: "contended", limit: 50 },
    { maySee: (name) => Boolean(looked.add(name)) },
  );
  assert.deepEqual([locks.length, locks[0].name, locks[1].name], [50, "db/777", "db/0"]);
  assert.equal(looked.size, 50);
});

test("a long search pauses, misses nothing while the locks change, and names no lock that is hidden", () => {
  const machine = new Crowded();
  const nameOf = (n) => `${n}/${n % 5000 === 4999 ? "found" : "other"}`;
  machine.crowd(2 * CROWD, (n) => ({ name: nameOf(n % CROWD), wait: "1h" }));
  const expected = ["14999/found", "19999/found", "4999/found", "9999/found"];
  for (const order of ["name", "contended"]) {
    let pauses = 0;
    const atPause = () => machine.run("delete", { name: nameOf(1000 * ++pauses + order.length), force: true });
    const { locks, next } = machine.read("ls", { order, contains: "FOUND" }, { atPause });
    assert.deepEqual([locks.map(({ name }) => name), next], [expected, null]);
    assert.ok(pauses >= 4);
  }
  const maySee = (name) => name.endsWith("found");
  const pages = [machine.read("ls", { limit: 3 }, { maySee })];
  pages.push(machine.read("ls", { after: pages[0].next }, { maySee }));
  assert.deepEqual(
    pages.flatMap(({ locks, next }) => [locks.length, next]),
    [3, expected[2], 1, null],
  );
});

test("long names and a policy do not shorten a search", () => {
  const machine = new Crowded();
  machine.crowd(8000, (n) => ({ name: `${n}`.padEnd(1024, "x") }));
  machine.take("z");
  for (const order of ["name", "contended"]) {
    const { locks, next } = machine.read("ls", { order }, { maySee: (name) => name === "z" });
    assert.deepEqual([locks.map(({ name }) => name), next], [["z"], null]);
  }
});

test("a waiter's position is found in a long queue", () => {
  const machine = new Crowded();
  machine.crowd(CROWD, () => ({ name: "db", wait: "1h" }));
  const { queued } = machine.take("db", { wait: "1h" });
  const positionOf = (waiter) => machine.read("show", { name: "db", limit: 0, waiter }).position;
  const first = machine.read("show", { name: "db", limit: 1 }).waiters[0].id;
  assert.deepEqual([first, queued.id, first - 1, queued.id + 1].map(positionOf), [1, CROWD, null, null]);
});

test("a client that never raises its floor adds only its new outcomes to a checkpoint", () => {
  const machine = new Crowded();
  machine.take("db");
  const refused = () => machine.send(machine.command("acquire", { name: "db", token: secret(machine.seq + 1) }));
  for (let count = 0; count < 5000; count++) refused();
  const whole = machine.checkpoint();
  refused();
  assert.ok(machine.checkpoint() < whole / 50);
});
