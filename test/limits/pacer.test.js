import assert from "node:assert/strict";
import { test } from "node:test";
import { Pacer } from "../../dist/node/pacer.js";

/** `offer` brings work that takes so long. `turns` has what was done in each turn of the event loop. */
function eventLoop() {
  let now = 0;
  let due = [];
  const pacer = new Pacer({ now: () => now, soon: (callback) => due.push(callback) });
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
  function settle() {
    while (due.length > 0) endTurn();
    return turns.filter((turn) => turn.length > 0);
  }
  return { pacer, offer, endTurn, settle };
}

test("work beyond one slice waits for later turns, in order of arrival", () => {
  const { pacer, offer, endTurn, settle } = eventLoop();
  for (const name of "abcde") offer(pacer.input, name, 8);
  endTurn();
  offer(pacer.input, "f", 8);

  assert.deepEqual(settle(), [
    ["a", "b"],
    ["c", "d"],
    ["e", "f"],
  ]);
  assert.ok(pacer.input.isFree);
});

test("a turn holds one long piece of work, whatever its lane, and no lane waits for another to empty", () => {
  const { pacer, offer, settle } = eventLoop();
  const lanes = ["input", "applying", "output"];
  for (const lane of lanes) for (let count = 0; count < 4; count++) offer(pacer[lane], lane, 40);

  const turns = settle();
  assert.deepEqual(
    turns.map((turn) => turn.length),
    Array(12).fill(1),
  );
  assert.deepEqual(turns.slice(1, 4).flat().sort(), lanes.sort());
});
