import assert from "node:assert/strict";
import { test } from "node:test";
import { Pacer } from "../../dist/node/pacer.js";

test("work beyond one slice waits for later turns, in order of arrival", () => {
  let now = 0;
  let due = [];
  const pacer = new Pacer({ now: () => now, soon: (callback) => due.push(callback) });
  const turns = [[]];
  function offer(name) {
    const work = () => {
      now += 6;
      turns.at(-1).push(name);
    };
    if (pacer.isFree) work();
    else pacer.defer(work);
  }
  function endTurn() {
    const callbacks = due;
    due = [];
    turns.push([]);
    for (const callback of callbacks) callback();
  }

  for (const name of "abcde") offer(name);
  endTurn();
  offer("f");
  while (due.length > 0) endTurn();

  assert.deepEqual(turns, [["a", "b"], ["c", "d"], ["e", "f"], []]);
  assert.ok(pacer.isFree);
});
