// The state's budget of memory. test/limits/full-state.test.js fills real nodes with small heaps.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Machine, secret } from "./machine.js";

const BUDGET = 256 << 10;
const LEASE = secret(1e9);

function start(options = { budget: BUDGET }) {
  const machine = new Machine({}, options);
  machine.run("open_lease", { lease: LEASE, ttl: "1h" });
  machine.take = (name, keys, annotations) =>
    machine.run("acquire", { name, token: secret(machine.nextIndex), lease: LEASE, ...keys }, annotations);
  machine.cycle = (name, keys) => machine.run("release", { name, token: machine.take(name, keys).token });
  machine.fill = (step = (n) => machine.take(`filler/${machine.seq}/${n}`)) => {
    for (let n = 0; n < 10_000; n++) {
      const { code, reason } = step(n);
      if (code) return assert.deepEqual([code, reason], ["limit", "state_full"]) ?? n;
    }
    assert.fail("The state never filled up.");
  };
  machine.pastOf = (name) => machine.read("history", { name }).history?.length;
  return machine;
}

const KINDS = {
  grants: (machine, n) => machine.take(`db/${n}`),
  readers: (machine) => machine.take("db", { mode: "shared" }),
  waiters: (machine) => machine.take("db", { wait: "1h" }),
  "created locks": (machine, n) => machine.run("create", { name: `db/${n}`, acquired: false }),
  leases: (machine, n) => machine.run("open_lease", { lease: secret(n), ttl: "1h" }),
  "idempotency keys": (machine, n) => {
    const answer = machine.take("db", {}, { key: `${n}`, fingerprint: "f" });
    return answer.code === "busy" ? {} : answer;
  },
  variables: (machine, n) => {
    const { token, ...refusal } = machine.take(`db/${n}`);
    return token ? machine.run("context", { name: `db/${n}`, token, context: { v: "x".repeat(9000) } }) : refusal;
  },
};

for (const [kind, add] of Object.entries(KINDS)) {
  test(`${kind} get limit at the budget, and count the same after a restart`, () => {
    const machine = start();
    assert.ok(machine.fill((n) => add(machine, n)) > 10);
    const { bytes } = machine.state;
    assert.ok(bytes > 0.95 * BUDGET && bytes < 1.01 * BUDGET, `${bytes} bytes`);
    machine.restart();
    assert.deepEqual([machine.state.bytes, machine.state.budget], [bytes, BUDGET]);
  });
}

test("everything that is counted is given back when it goes", () => {
  const machine = start({});
  const idle = (ms) => machine.pass(ms) ?? machine.finishChores();
  const tokens = [machine.take("a", { names: ["b"], note: "三" }), machine.take("a", { wait: "1s" })];
  machine.run("create", { name: "pool", resources: 500, acquired: false, context: { a: 1 } });
  machine.take("pool", { resources: 400, claim: { scope: "s" } }, { key: "k", fingerprint: "f" });
  machine.take("pool", { resources: 400, wait: "1s", holding: [tokens[0].token] }, { key: "l", fingerprint: "f" });
  machine.run("release", { name: "pool", force: true, resources: 100 });
  for (let count = 0; count < 30; count++) machine.cycle("c", { owner: "o".repeat(count) });
  idle(2000);
  machine.run("delete", { name: "pool", force: true });
  machine.run("create", { name: "pool", acquired: false });
  machine.run("release", { name: "d", token: machine.take("d", { serial: 1 }).token, result: "ok", detail: "fine" });
  for (let count = 0; count < 30; count++) machine.cycle("d", { priority: 1, supersede: true });
  machine.run("freeze", { prefix: "e", note: "why", ttl: "1s" });
  for (const name of ["pool", "d"]) machine.state.removeLock(machine.state.locks.get(name));
  idle(3_600_000);
  idle(31 * 86_400_000);
  // Only the audit trail stays.
  assert.deepEqual(
    machine.dump().map(([key]) => key[0]),
    ["a", "b", "b", "b"],
  );
  assert.equal(machine.state.bytes, machine.state.auditBytes);
});

test("near the budget, history gives way first, then remembered locks, and nothing else ever does", () => {
  const machine = start();
  for (let count = 0; count < 20; count++) machine.cycle("busy", { owner: `run ${count}` });
  machine.cycle("once");
  machine.run("create", { name: "made", acquired: false });
  const [held, waiting] = [machine.take("held"), machine.take("held", { wait: "1h" })];

  const stages = new Set();
  const count = machine.fill((n) => {
    stages.add(`${machine.pastOf("busy")} ${machine.pastOf("once")}`);
    if (machine.pastOf("busy") === 20) assert.ok(machine.state.bytes <= 0.9 * BUDGET + 1000);
    if (machine.pastOf("busy") === 1) assert.equal(machine.read("show", { name: "busy" }).context.last_owner, "run 19");
    return machine.take(`filler/${n}`);
  });
  assert.deepEqual([...stages].slice(0, 2), ["20 1", "1 1"]);
  assert.equal([...stages].at(-1), "undefined undefined");
  assert.equal(machine.state.tickets.size, count + 2);
  assert.equal(machine.read("exists", { name: "made" }).exists, true);
  machine.run("release", { name: "held", token: held.token });
  assert.ok(machine.read("follow", { token: waiting.token }).grant);
});

test("a full state takes releases, renewals, deletes and admin actions, also from new clients and with a key", () => {
  const machine = start();
  const claim = { scope: "s" };
  const [a, b] = [machine.take("a", { ttl: "1m" }), machine.take("b"), machine.take("c", { claim, ttl: "1m" })];
  machine.take("d");
  machine.fill();
  // Far enough over the budget that nothing below makes room for what follows it.
  machine.setRules(2, BUDGET / 2);
  const steps = [
    ["renew_lease", { lease: LEASE }],
    ["renew", { name: "a", token: a.token }],
    ["admin", { name: "a", get_token: true, pause_token: a.token }],
    ["context", { name: "a", token: secret(7), max_hold: "1h" }],
    ["admin", { name: "a", resume_token: a.token }],
    ["downgrade", { name: "b", token: b.token }],
    ["update_claim", { name: "c", claim, ttl: "1h" }],
    ["release_claim", { name: "c", claim }],
    ["release", { name: "a", token: a.token }],
    ["release", { name: "b", force: true }],
    ["delete", { name: "d", force: true }],
  ];
  for (const [at, [op, input]] of steps.entries()) {
    machine.client = machine.openClient(secret(100 + at)).client;
    const keyed = input.name && { key: `${at}`, fingerprint: "f" };
    const annotations = { mayAdmin: true, freshToken: secret(7), ...keyed };
    assert.equal(machine.run(op, input, annotations).code, undefined, op);
  }
  // The lease has all that fills the state, which is more than one entry ends.
  machine.client = machine.openClient(secret(99)).client;
  const closing = [[machine.client, 0, [machine.command("close_lease", { lease: LEASE })]]];
  assert.equal(machine.apply(closing)[0].reason, "in_progress");
  machine.finishChores();
  assert.deepEqual(machine.apply(closing), [{}]);
  assert.ok(machine.take("again", { lease: undefined }).grant);
});

test("clients that only connect do not use up the reserve", () => {
  const machine = start();
  const { token } = machine.take("db");
  machine.fill();
  for (let count = 1; count <= 3000; count++) machine.client = machine.openClient(secret(count)).client;
  assert.ok(machine.state.clients.size <= 1100);
  assert.deepEqual(machine.run("release", { name: "db", token }), { released: true });
});

test("an upgrade and a falling budget drop nothing, and the state shrinks only as it is asked for more", () => {
  const machine = start({ version: 1 });
  for (let count = 0; count < 2000; count++) machine.cycle(`db/${count % 100}`);
  const locks = () => machine.dump().filter(([key]) => key[0] === "l");
  const before = locks();
  machine.setRules(2, BUDGET);
  machine.pass(60_000);
  machine.setRules(2, BUDGET / 2);
  machine.restart();
  machine.pass(60_000);
  assert.deepEqual(locks(), before);

  const { bytes } = machine.state;
  assert.ok(bytes > BUDGET);
  assert.ok(machine.take("new").grant);
  assert.ok(machine.state.bytes < bytes && machine.state.bytes > 0.95 * bytes);
});

test("version 1 of the rules has no budget", () => {
  const machine = start({ version: 1, budget: 1000 });
  for (let count = 0; count < 100; count++) assert.ok(machine.take(`db/${count}`).grant);
});

test("a client that never raises its floor is held to its share, and goes on when it does", () => {
  const machine = start();
  machine.take("db");
  const floor = machine.seq + 1;
  const attempt = () => machine.command("acquire", { name: "db", token: secret(1e6 + machine.seq) });
  const codes = Array.from({ length: 500 }, () => machine.send(attempt(), floor).code);
  assert.deepEqual([...new Set(codes)], ["busy", "unavailable"]);
  assert.ok(machine.state.bytes < BUDGET / 10);
  assert.equal(machine.send(attempt(), machine.seq).code, "busy");
});
