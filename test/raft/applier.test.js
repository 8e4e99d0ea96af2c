import assert from "node:assert/strict";
import { test } from "node:test";
import { Applier } from "../../dist/raft/driver/applier.js";
import { DEFAULT_TUNING } from "../../dist/raft/tuning.js";

const RUN = 100;

/** A follower that is in the middle of a write. `settle` gives it as many turns of the event loop as it asks for. */
function writingFollower(commitIndex) {
  const due = [];
  const world = { now: 0, timers: [] };
  const entryAt = (firstIndex) => ({ kind: "run", term: 1, firstIndex, count: RUN, data: Buffer.alloc(1) });
  const log = { checkpoint: { index: 0 }, commitIndex, entryAt };
  const core = { role: { kind: "follower" }, isWriting: true, hardState: {}, log };
  const after = (ms, ring) => (world.timers.push({ ms, ring }), () => {});
  const applier = new Applier({
    core,
    application: { apply: () => 0, changeCount: () => 0 },
    clock: { now: () => world.now, after, soon: (callback) => due.push(callback) },
    tuning: DEFAULT_TUNING,
    drive(input) {
      input();
      applier.apply(false, false);
    },
  });
  const settle = () => {
    while (due.length > 0) due.shift()();
    return applier.appliedIndex;
  };
  return { applier, settle, core, world };
}

test("a follower applies a large batch only after the answer to its write, unless someone waits for it", () => {
  const { applier, settle } = writingFollower(RUN);
  applier.apply(false, false);
  assert.equal(settle(), 0);
  applier.apply(false, true);
  assert.deepEqual([applier.appliedIndex, settle()], [0, RUN]);

  const awaited = writingFollower(RUN).applier;
  awaited.apply(true, false);
  assert.equal(awaited.appliedIndex, RUN);
});

test("a follower that has caught up lets entries gather, and then applies them with no further message", () => {
  const { applier, settle, core, world } = writingFollower(RUN);
  core.isWriting = false;
  applier.apply(false, false);
  assert.equal(settle(), RUN);

  core.log.commitIndex += RUN;
  applier.apply(false, true);
  assert.equal(settle(), RUN);
  const [{ ms, ring }] = world.timers;
  world.now += ms;
  ring();
  assert.deepEqual([ms, settle()], [25, 2 * RUN]);

  core.log.commitIndex += RUN;
  applier.apply(true, false);
  assert.equal(applier.appliedIndex, 3 * RUN, "someone who waits ends the rest");
});

test("a follower with a slow disk stays within one slice of what is committed", () => {
  const { applier, settle } = writingFollower(50_000);
  applier.apply(false, false);
  assert.ok(50_000 - settle() <= DEFAULT_TUNING.applySlice);
});
