import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { RequestThrottle } from "../../dist/overload/request-throttle.js";

test("a burst of requests starts over several turns, in order, and a release does not wait behind it", async () => {
  const throttle = new RequestThrottle(150);
  const started = [];
  const burst = Array.from({ length: 250 }, async (_, index) => {
    await throttle.enter("acquire");
    started.push(index);
  });
  await assert.rejects(throttle.enter("acquire"), { code: "limit", reason: "overloaded" });
  assert.equal(throttle.enter("release"), undefined);

  assert.equal(started.length, 100);
  await nextTurn();
  assert.equal(started.length, 200);
  await Promise.all(burst);
  assert.deepEqual(started, [...burst.keys()]);
});

test("large requests get a turn of the event loop each", async () => {
  const throttle = new RequestThrottle(150);
  let started = 0;
  for (let count = 0; count < 3; count++) throttle.enterLarge().then(() => started++);
  const seen = [];
  while (started < 3) seen.push(await nextTurn().then(() => started));
  assert.deepEqual([...new Set(seen)].filter(Boolean), [1, 2, 3]);
});
