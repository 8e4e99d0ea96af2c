import assert from "node:assert/strict";
import { test } from "node:test";
import { periodAt } from "../../dist/cli/period.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const iso = (ms) => new Date(ms).toISOString().slice(0, 16);
const period = (time, schedule) => {
  const { serial, endTime } = periodAt(Date.parse(time), schedule);
  return [iso(serial * 1000), iso(endTime)];
};

test("a period's serial is its start: by UTC up to an hour, and otherwise by local time read as UTC", () => {
  const zone = "Asia/Kolkata";
  const at = "2027-01-06T20:10Z";
  assert.deepEqual(period(at, { everyMs: 15 * MINUTE }), ["2027-01-06T20:00", "2027-01-06T20:15"]);
  assert.deepEqual(period(at, { everyMs: HOUR, zone }), ["2027-01-06T19:30", "2027-01-06T20:30"]);
  assert.deepEqual(period(at, { everyMs: DAY, zone }), ["2027-01-07T00:00", "2027-01-07T18:30"]);
  assert.deepEqual(period(at, { everyMs: DAY, zone, offsetMs: 3 * HOUR }), ["2027-01-06T03:00", "2027-01-06T21:30"]);
  assert.deepEqual(period(at, { everyMs: 7 * DAY, zone: "America/St_Johns" }), [
    "2027-01-04T00:00",
    "2027-01-11T03:30",
  ]);
});

test("summer time makes a day shorter or longer, and neither skips nor doubles one", () => {
  for (const zone of ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Africa/Casablanca"]) {
    const lengths = new Set();
    let last = periodAt(Date.UTC(2027, 0, 1), { everyMs: DAY, zone });
    for (let day = 0; day < 366; day++) {
      const next = periodAt(last.endTime, { everyMs: DAY, zone });
      assert.equal(next.serial - last.serial, 86_400, zone);
      lengths.add(next.endTime - last.endTime);
      last = next;
    }
    assert.equal(lengths.size, 3, zone);
  }
});

test("both of the hours that autumn repeats are periods of their own", () => {
  const [first, second] = ["00:30", "01:30"].map((time) =>
    period(`2027-10-31T${time}Z`, { everyMs: HOUR, zone: "Europe/Berlin" }),
  );
  assert.equal(first[1], second[0]);
});

test("a schedule that has no steady boundaries is refused", () => {
  for (const everyMs of [500, 1500, 7 * MINUTE, 2 * DAY, 30 * DAY])
    assert.throws(() => periodAt(0, { everyMs }), /divide a day/);
  assert.throws(() => periodAt(0, { everyMs: HOUR, offsetMs: HOUR }), /less than every/);
  assert.throws(() => periodAt(0, { everyMs: DAY, zone: "Berlin" }), /name of a time zone/);
});
