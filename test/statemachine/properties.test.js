import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Machine, secret } from "./machine.js";
import { NaiveModel } from "./naive-model.js";

const NAMES = ["a", "b", "é"];
const name = fc.constantFrom(...NAMES);
const lease = fc.integer({ min: 1, max: 3 }).map((n) => secret(1e6 + n));
const span = fc.constantFrom("20ms", "70ms", "300ms", "5s");
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const size = fc.integer({ min: 1, max: 4 });
/** Stands for one of the tickets that are live when the step is taken. */
const pick = fc.nat(50);
const step = (weight, op, keys) => ({ weight, arbitrary: fc.record({ op: fc.constant(op), ...keys }) });
const terms = {
  name,
  lease,
  names: maybe(fc.subarray(NAMES)),
  wait: maybe(span),
  ttl: maybe(fc.oneof(span, fc.constant("forever"))),
};

const MODELLED = [
  step(8, "acquire", { ...terms, resources: fc.constantFrom(1, 1, 1, 2, 3) }),
  step(4, "acquire", { ...terms, mode: fc.constant("shared") }),
  step(5, "release", { pick }),
  step(1, "release", { name, force: fc.constant(true), resources: maybe(size) }),
  step(2, "renew", { pick, ttl: span }),
  step(1, "downgrade", { pick }),
  step(2, "confirm", { pick }),
  step(1, "cancel", { pick }),
  step(2, "context", { pick, resources: size }),
  step(3, "create", {
    name,
    acquired: fc.constant(false),
    resources: size,
    lock_delay: fc.constantFrom(0, 0.05),
    max_hold: fc.constantFrom(0, 0.1),
  }),
  step(1, "delete", { name, force: fc.constant(true) }),
  step(3, "open_lease", { lease, ttl: span }),
  step(1, "renew_lease", { lease }),
  step(1, "close_lease", { lease }),
  step(4, "pass", { ms: fc.constantFrom(1, 20, 50, 250) }),
];

const claim = fc.record({
  scope: fc.constantFrom("x", "y"),
  holder: maybe(fc.constantFrom("p", "q")),
  version: maybe(size),
});
const UNMODELLED = [
  step(4, "acquire", { ...terms, claim, steal: maybe(fc.boolean()), steal_below: maybe(size), note: fc.constant("n") }),
  step(3, "acquire", { ...terms, holdingPick: pick, key: maybe(fc.constantFrom("k1", "k2", "k3")) }),
  step(1, "update_claim", { name, claim, version: size, ttl: maybe(span) }),
  step(1, "release_claim", { name, claim, all: fc.boolean() }),
  step(4, "admin", {
    pick,
    action: fc.constantFrom("pause_token", "resume_token", "resume_token", "invalidate_token"),
  }),
  step(1, "admin", { name, get_token: fc.constant(true) }),
  step(1, "context", { pick, context: fc.dictionary(fc.constantFrom("1", "k"), fc.constantFrom(null, 1, "v", [{}])) }),
  step(1, "pass", { ms: fc.constant(700) }),
];

const scripts = (steps) => fc.array(fc.oneof(...steps), { minLength: 30, maxLength: 120, size: "max" });

function toCommand(machine, { op, pick, holdingPick, action, key, ...keys }) {
  const live = [...machine.state.tickets.values()].sort((a, b) => a.id - b.id);
  const ticket = live[(pick ?? holdingPick) % live.length];
  const input = JSON.parse(JSON.stringify(keys));
  if (op === "acquire") input.token = secret(machine.nextIndex);
  if (holdingPick !== undefined && ticket) input.holding = [ticket.token];
  if (pick !== undefined) input[action ?? "token"] = ticket?.token ?? secret(0);
  if (pick !== undefined && op !== "confirm" && op !== "cancel") input.name = ticket?.locks.at(-1).name ?? "a";
  return machine.command(op, input, {
    freshToken: secret(2e6 + machine.nextIndex),
    ...(key && { key, fingerprint: key }),
  });
}

const OPENING = [1, 2].map((n) => ({ op: "open_lease", lease: secret(1e6 + n), ttl: "5s" }));

test("the state machine agrees with a naive model", () => {
  const seen = new Set();
  const property = fc.property(scripts(MODELLED), (script) => {
    const [machine, model] = [new Machine(), new NaiveModel()];
    for (const each of [...OPENING, ...script]) {
      if (each.op === "pass") machine.now += each.ms;
      model.stamp(machine.nextIndex, machine.now);
      if (each.op === "pass") machine.apply([]);
      else {
        const command = toCommand(machine, each);
        const expected = model.run(machine.nextIndex + 1, command);
        assert.equal(machine.send(command, command.seq).code, expected);
        seen.add(expected);
      }
      for (const name of NAMES) {
        const shown = machine.read("show", { name });
        assert.equal(shown.code === undefined, model.locks.has(name));
        if (shown.code) continue;
        assert.deepEqual(
          shown.holders.map(({ id, fence, resources, slots }) => ({ id, fence, resources, slots })),
          model.holders(name).map(({ id, fence, resources, slots }) => ({ id, fence, resources, slots: slots[name] })),
        );
        assert.deepEqual(
          shown.waiters.map(({ id }) => id),
          model.waiters(name).map(({ id }) => id),
        );
        assert.equal(shown.shut_until !== null, model.isShut(name));
        // The model does not say in which order grants that end together do so.
        assert.equal(shown.context.last_end === null, model.locks.get(name).lastEnd === null);
        if (shown.holders.some(({ id, fence }) => fence > id)) seen.add("hand-off");
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: 400 });
  const expected = [undefined, "busy", "invalid", "lost", "deleted", "exists", "bad_token", "not_found", "hand-off"];
  assert.deepEqual(seen, new Set(expected));
});

test("a replica that restarts from a checkpoint at any point goes on exactly as one that never stopped", () => {
  // Small limits bring in eviction and sweeps that take several entries.
  const limits = { rememberedLocks: 1, deletionMarks: 1, historyPerLock: 2, sweepSteps: 2, replyRetentionMs: 600 };
  const moves = fc.infiniteStream(fc.constantFrom("restart", "checkpoint", "none", "none"));
  const property = fc.property(scripts([...MODELLED, ...UNMODELLED]), moves, (script, move) => {
    const [steady, restarted] = [new Machine(limits), new Machine(limits)];
    for (const each of [...OPENING, ...script]) {
      const [expected, actual] = [steady, restarted].map((machine) =>
        each.op === "pass" ? machine.pass(each.ms) : machine.send(toCommand(machine, each), machine.seq - 3),
      );
      assert.deepEqual(actual, expected);
      restarted[move.next().value]?.();
    }
    restarted.restart();
    assert.deepEqual(restarted.dump(), steady.dump());
    for (const name of NAMES) assert.deepEqual(restarted.read("show", { name }), steady.read("show", { name }));
    for (const count of ["waiterCount", "outcomeCount", "nextDueAt", "bytes", "outcomeBytes"]) {
      assert.equal(restarted.state[count], steady.state[count]);
    }
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});
