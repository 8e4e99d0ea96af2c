import assert from "node:assert/strict";
import { test } from "node:test";
import { Deadline, momentOf } from "../../dist/session/deadline.js";

const HOUR_MS = 3_600_000;

/** A deadline of a minute, on clocks that stand still until they are moved. */
function minute() {
  const at = { steady: 0, stepMs: 0 };
  const clock = { now: () => at.steady, boot: () => at.steady, wall: () => at.steady + at.stepMs };
  const deadline = new Deadline(clock);
  const renew = () => deadline.extend(momentOf(clock), 60_000);
  renew();
  return { at, deadline, renew };
}

test("a jump of the wall clock alone leaves two seconds for a renewal", () => {
  for (const isRenewed of [false, true]) {
    const { at, deadline, renew } = minute();
    at.steady = 10_000;
    deadline.remainingMs();
    Object.assign(at, { steady: 11_900, stepMs: HOUR_MS });
    assert.ok(deadline.remainingMs() > 0 && deadline.isInDoubt);
    if (isRenewed) renew();
    at.steady = 12_000;
    assert.equal(deadline.remainingMs() > 0, isRenewed);
  }
});

test("a jump that is noticed late leaves none, since it may have been a pause long ago", () => {
  const { at, deadline } = minute();
  Object.assign(at, { steady: 30_000, stepMs: HOUR_MS });
  assert.equal(deadline.remainingMs(), 0);
});
