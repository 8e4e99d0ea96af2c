import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Machine } from "./machine.js";
import { NaiveModel } from "./naive-model.js";
import { MODELLED, NAMES, OPENING, scripts, toCommand, TURNS, UNMODELLED } from "./scripts.js";

/** Gives the outcomes and the situations that came up. */
function compareWithModel(steps, options) {
  const seen = new Set();
  const property = fc.property(scripts(steps), (script) => {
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
        const lock = model.locks.get(name);
        assert.equal(shown.serial, model.lastSerial(name)?.serial ?? null);
        assert.equal(shown.last_success?.id, lock.lastSuccess);
        assert.equal(shown.freezes.length > 0, model.isFrozen(name, -Infinity));
        assert.equal(machine.read("history", { name }).history.length, Math.min(lock.pastCount, lock.keep));
        if (shown.waiters.some(({ id }, at) => id < shown.waiters[at - 1]?.id)) seen.add("jump");
        if (shown.holders.some(({ serial }) => serial !== null && serial === shown.last_run?.serial)) seen.add("retry");
        if (model.holders(name).some(({ isShared }) => isShared)) seen.add("asked again");
        if (shown.holders.some(({ id, fence }) => fence > id)) seen.add("hand-off");
      }
    }
  });
  fc.assert(property, options);
  return seen;
}

const PLAIN = [undefined, "busy", "invalid", "lost", "deleted", "exists", "bad_token", "not_found", "hand-off"];

test("the state machine agrees with a naive model", () => {
  assert.deepEqual(compareWithModel(MODELLED, { seed: 1, numRuns: 400 }), new Set(PLAIN));
});

test("it agrees too with priorities, serials, public names, results and freezes among the rest", () => {
  const seen = compareWithModel([...MODELLED, ...TURNS], { seed: 8, numRuns: 600 });
  assert.deepEqual(seen, new Set([...PLAIN, "superseded", "jump", "retry", "asked again"]));
});

test("a replica that restarts from a checkpoint at any point goes on exactly as one that never stopped", () => {
  // Small limits bring in eviction and sweeps that take several entries.
  const limits = { rememberedLocks: 1, deletionMarks: 1, historyPerLock: 2, sweepSteps: 2, replyRetentionMs: 600 };
  const moves = fc.infiniteStream(fc.constantFrom("restart", "checkpoint", "none", "none"));
  const property = fc.property(scripts([...MODELLED, ...UNMODELLED, ...TURNS]), moves, (script, move) => {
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
    for (const count of ["waiterCount", "outcomeCount", "nextDueAt", "bytes", "outcomeBytes", "auditBytes"]) {
      assert.equal(restarted.state[count], steady.state[count]);
    }
  });
  fc.assert(property, { seed: 2, numRuns: 400 });
});
