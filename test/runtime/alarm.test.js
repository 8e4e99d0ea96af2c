import assert from "node:assert/strict";
import { test } from "node:test";
import { Alarm } from "../../dist/runtime/alarm.js";
import { manualClock } from "../support/manual-clock.js";

test("alarms on one beat share a timer, and each can still be stopped or brought forward", () => {
  const clock = manualClock();
  const rung = [];
  const alarms = [..."abcd"].map((name) => new Alarm(clock, () => rung.push(`${name} at ${clock.now()}`)));
  clock.advance(10);
  for (const alarm of alarms) alarm.ringOnBeat(250);
  assert.equal(clock.timers.size, 1);

  alarms[0].stop();
  alarms[1].ringWithin(20);
  clock.advance(1000);
  assert.deepEqual(rung, ["b at 30", "c at 250", "d at 250"]);

  for (const alarm of alarms) alarm.ringOnBeat(250);
  for (const alarm of alarms) alarm.stop();
  assert.equal(clock.timers.size, 0);
});

test("an alarm that rings can stop another on its beat, and set itself for the next", () => {
  const clock = manualClock();
  const rung = [];
  const second = new Alarm(clock, () => rung.push("second"));
  const first = new Alarm(clock, () => {
    rung.push(clock.now());
    second.stop();
    first.ringOnBeat(100);
  });
  for (const alarm of [first, second]) alarm.ringOnBeat(100);
  clock.advance(300);
  assert.deepEqual(rung, [100, 200, 300]);
});

test("an alarm that throws does not silence the others on its beat", () => {
  const clock = manualClock();
  const rung = [];
  new Alarm(clock, () => assert.fail("thrown")).ringOnBeat(100);
  new Alarm(clock, () => rung.push(clock.now())).ringOnBeat(100);
  assert.throws(() => clock.advance(100), /thrown/);
  assert.deepEqual(rung, [100]);
});
