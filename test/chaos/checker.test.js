import assert from "node:assert/strict";
import { test } from "node:test";
import { findViolation } from "./checker.js";

const at = ([sentAt, answeredAt]) => ({ lock: "db", sentAt, answeredAt });
const holder = (id, more) => ({ id, fence: id, owner: `owner-${id}`, slots: [0], ...more });
const TERMS = { kind: "acquire", resources: 1, waits: false, ttlMs: null, leased: false };

function granted(id, times, { fence = id, slots = [0], ...terms } = {}) {
  const grant = holder(id, { fence, slots });
  return { ...TERMS, ...at(times), owner: grant.owner, outcome: "granted", grant, ...terms };
}
const shared = (id, times, terms) => granted(id, times, { resources: 0, slots: [], ...terms });
const unknown = (id, times, terms) => ({ ...TERMS, ...at(times), owner: `owner-${id}`, outcome: "unknown", ...terms });
const busy = (id, times, holders, terms) => unknown(id, times, { outcome: "busy", holders, ...terms });
const release = (id, times, outcome = "released") => ({ kind: "release", ...at(times), id, outcome });
const renew = (id, times, ttlMs, outcome = "live") => ({ kind: "renew", ...at(times), id, ttlMs, outcome });
const check = (id, times, outcome) => ({ kind: "check", ...at(times), id, outcome });
const show = (times, holders) => ({ kind: "show", ...at(times), holders });

const judge = (operations, size = 1) => findViolation({ sizes: { db: size }, operations });
const accepts = (operations, size) => assert.equal(judge(operations, size), undefined);
const rejects = (operations, reason = /no order/, size = 1) => assert.match(judge(operations, size) ?? "", reason);

test("a second grant needs the first to have ended", () => {
  const first = granted(1, [0, 10]);
  rejects([first, granted(2, [20, 30])]);
  rejects([first, granted(2, [20, 30]), release(1, [31, 40])]);
  accepts([first, granted(2, [20, 30]), release(1, [29, 40])]);
});

test("a grant expires only once its time could have come", () => {
  const first = granted(1, [0, 10], { ttlMs: 100 });
  rejects([first, granted(2, [20, 90])]);
  accepts([first, granted(2, [20, 100])]);
  rejects([first, renew(1, [50, 60], 100), granted(2, [70, 140])]);
  accepts([first, renew(1, [50, 60], 100, "unknown"), granted(2, [70, 140])]);
  rejects([first, release(1, [20, 30], "not_held")]);
  rejects([first, renew(1, [20, 30], 100, "ended")]);
});

test("a waiter's TTL counts from its grant, not from its request", () => {
  const waiter = granted(3, [0, 600], { fence: 5, waits: true, ttlMs: 100 });
  const earlier = [granted(2, [500, 510]), release(2, [520, 530])];
  rejects([waiter, ...earlier, granted(6, [540, 550])]);
  accepts([waiter, ...earlier, granted(6, [540, 650])]);
});

test("a grant does not pass to another while its client still believes in it", () => {
  const first = granted(1, [0, 10], { leased: true, believedUntil: 500 });
  rejects([first, granted(2, [20, 499])]);
  accepts([first, granted(2, [20, 501])]);
});

test("shared grants exclude exclusive ones, but not each other", () => {
  accepts([shared(1, [0, 10]), shared(2, [20, 30])]);
  rejects([shared(1, [0, 10]), granted(2, [20, 30])]);
  rejects([granted(1, [0, 10]), shared(2, [20, 30])], /no order/, 2);
});

test("a semaphore gives out no more than it has, and each slot once", () => {
  const first = granted(1, [0, 10], { resources: 2, slots: [0, 1] });
  accepts([first, granted(2, [20, 30], { slots: [2] })], 3);
  rejects([first, granted(2, [20, 30], { slots: [1] })], /no order/, 3);
  rejects([first, granted(2, [20, 30], { resources: 2, slots: [1, 2] })], /no order/, 3);
});

test("fences rise with time, and differ between conflicting grants", () => {
  rejects([granted(2, [0, 10]), release(2, [11, 12]), granted(1, [20, 30])], /fence 1 was handed out|fence 2 was/);
  rejects([granted(1, [0, 10], { fence: 2 }), release(1, [11, 12]), granted(2, [5, 30])], /conflicts at fence 2/);
  accepts([shared(1, [0, 10], { fence: 3 }), shared(2, [0, 10], { fence: 3 })]);
});

test("waiters are served in the order of their arrival", () => {
  const late = [granted(2, [0, 10], { fence: 3 }), release(2, [11, 12])];
  rejects([...late, granted(1, [0, 30], { fence: 4 })], /owner-2 overtook owner-1/);
});

test("a stale read is caught", () => {
  const past = [granted(1, [0, 10]), release(1, [20, 30])];
  accepts([...past, check(1, [25, 50], "live"), check(1, [21, 26], "ended")]);
  rejects([...past, check(1, [40, 50], "live")]);
  rejects([...past, check(1, [21, 22], "ended"), check(1, [23, 24], "live")]);
  rejects([...past, show([11, 19], [])]);
  rejects([...past, busy(2, [40, 50], [holder(1)])]);
});

test("a refusal needs a reason", () => {
  rejects([busy(1, [0, 10], [])], /with room left/);
  const reader = [shared(1, [0, 10])];
  const refused = busy(3, [20, 30], [holder(1, { slots: [] })], { resources: 0, hasQueue: true });
  rejects([...reader, refused], /with room left/);
  accepts([...reader, unknown(2, [15, 40], { waits: true }), refused]);
});

test("an unknown outcome may have happened or not, late or at once, but not both", () => {
  const doubtful = unknown(1, [0, 10]);
  accepts([doubtful, granted(2, [20, 30])]);
  accepts([doubtful, show([20, 30], []), busy(2, [40, 50], [holder(1)])]);
  rejects([doubtful, show([20, 30], [holder(1)]), show([40, 50], []), show([60, 70], [holder(1)])]);
  rejects([unknown(1, [40, 50]), show([20, 30], [holder(1)])]);

  const released = [granted(1, [0, 10]), release(1, [20, 30], "unknown")];
  accepts([...released, check(1, [40, 50], "live"), granted(2, [60, 70])]);
  rejects([...released, granted(2, [40, 50]), check(1, [60, 70], "live")]);
  rejects([granted(1, [0, 10]), release(1, [20, 30], "gone"), check(1, [40, 50], "live")]);
});

test("a command takes effect once, and a caller who is told no holds nothing", () => {
  rejects([granted(1, [0, 10]), show([2, 3], [holder(7, { owner: "owner-1" })])], /took effect twice/);
  rejects([granted(1, [0, 10]), release(1, [20, 30]), release(1, [20, 30])]);
  rejects([busy(1, [0, 10], [holder(1)])], /was told no/);
  rejects([show([0, 10], [holder(1)])], /never asked/);
});

test("one wrong answer is found at the end of a long history that is full of unknowns", () => {
  const operations = [];
  const rounds = 20_000;
  for (let id = 1; id <= rounds; id++) {
    const from = id * 100;
    operations.push(
      granted(id, [from - 250, from + 10], { ttlMs: 50, waits: true }),
      unknown(-id, [from, from + 500]),
      show([from - 150, from + 150], [holder(id)]),
      release(id, [from + 20, from + 120], id % 2 ? "released" : "unknown"),
    );
  }
  accepts(operations);
  rejects([...operations, check(rounds - 1, [rounds * 100 + 15, rounds * 100 + 16], "live")]);
});
