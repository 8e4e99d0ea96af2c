import assert from "node:assert/strict";
import { test } from "node:test";
import { TimeSlicer } from "../../dist/overload/time-slicer.js";

/** `offer` brings work that takes so long. `turns` has what was done in each turn of the event loop. */
function eventLoop() {
  let now = 0;
  let due = [];
  const slicer = new TimeSlicer({ now: () => now, soon: (callback) => due.push(callback) });
  const turns = [[]];
  function offer(lane, name, costMs) {
    const work = () => {
      now += costMs;
      turns.at(-1).push(name);
    };
    if (lane.isFree) work();
    else lane.defer(work);
  }
  function endTurn() {
    const callbacks = due;
    due = [];
    for (const callback of callbacks) callback();
    turns.push([]);
  }
  function settle(otherWorkMs = () => 0) {
    while (due.length > 0) {
      now += otherWorkMs(turns.length);
      endTurn();
    }
    return turns.filter((turn) => turn.length > 0);
  }
  return { slicer, offer, endTurn, settle };
}

test("work beyond one slice waits for later turns, in order of arrival", () => {
  const { slicer, offer, endTurn, settle } = eventLoop();
  for (const name of "abcde") offer(slicer.input, name, 8);
  endTurn();
  offer(slicer.input, "f", 8);

  assert.deepEqual(settle(), [
    ["a", "b"],
    ["c", "d"],
    ["e", "f"],
  ]);
  assert.ok(slicer.input.isFree);
});

test("a turn holds one long piece of work, whatever its lane, and no lane waits for another to empty", () => {
  const { slicer, offer, settle } = eventLoop();
  const lanes = ["input", "applying", "output"];
  for (const lane of lanes) for (let count = 0; count < 4; count++) offer(slicer[lane], lane, 40);

  const turns = settle();
  assert.deepEqual(
    turns.map((turn) => turn.length),
    Array(12).fill(1),
  );
  assert.deepEqual(turns.slice(1, 4).flat().sort(), lanes.sort());
});

test("slices grow while every turn is long with other work, and not after one long turn", () => {
  const slicesBeside = (otherWorkMs) => {
    const { slicer, offer, settle } = eventLoop();
    for (let count = 0; count < 400; count++) offer(slicer.output, "reply", 1);
    return settle(otherWorkMs).map((turn) => turn.length);
  };
  assert.equal(Math.max(...slicesBeside(() => 25)), 12);
  assert.equal(Math.max(...slicesBeside((turn) => (turn === 6 ? 300 : 0))), 12);
  assert.equal(Math.max(...slicesBeside(() => 50)), 60);
  assert.deepEqual(slicesBeside((turn) => (turn <= 6 ? 300 : 0)).slice(0, 6), [12, 12, 100, 100, 12, 12]);
});

test("only so many tiny steps go ahead of the lanes in one turn", () => {
  const { slicer, endTurn } = eventLoop();
  for (let turn = 0; turn < 2; turn++) {
    assert.equal(Array.from({ length: 10_000 }, () => slicer.mayHurry()).filter(Boolean).length, 2048);
    endTurn();
  }
});
