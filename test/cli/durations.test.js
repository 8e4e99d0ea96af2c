import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { formatDuration, parseDuration } from "../../dist/protocol/durations.js";

const SEEDED = { seed: 1030, numRuns: 3000 };
const UNIT_MS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };

test("durations read as people write them", () => {
  const cases = { "500ms": 500, "10s": 10_000, "1h30m": 5_400_000, "2d": 172_800_000, 3600: 3_600_000, 0: 0 };
  const loose = { 0.5: 500, " 5 Min ": 300_000, "1h 30m": 5_400_000, FOREVER: Infinity, "0.0001s": 1 };
  for (const [text, ms] of Object.entries({ ...cases, ...loose })) assert.equal(parseDuration(text), ms, text);
});

test("what is not a duration is refused, not guessed at", () => {
  for (const text of ["", "s", "-1", "1h30", "1e3", "0x10", "10x", "1,5s", "1..5s", "Infinity", "NaN", "1:30"]) {
    assert.equal(parseDuration(text), undefined, text);
  }
});

test("a duration is the sum of its parts", () => {
  const part = fc.tuple(fc.nat(9999), fc.constantFrom(...Object.keys(UNIT_MS)));
  const property = fc.property(fc.array(part, { minLength: 1, maxLength: 6 }), (parts) => {
    const sumMs = parts.reduce((sum, [amount, unit]) => sum + amount * UNIT_MS[unit], 0);
    assert.equal(parseDuration(parts.flat().join("")), sumMs);
  });
  fc.assert(property, SEEDED);
});

test("any text gives whole milliseconds or nothing, whatever was read before", () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: fc.constantFrom(..."0159. -smhdwe") }));
  const property = fc.property(text, text, (first, second) => {
    const ms = parseDuration(first);
    assert.ok(ms === undefined || (Number.isInteger(ms) && ms >= 0), `${first} gave ${ms}`);
    parseDuration(second);
    assert.equal(parseDuration(first), ms);
  });
  fc.assert(property, SEEDED);
});

test("a printed duration reads back as at most a tenth less", () => {
  const property = fc.property(fc.integer({ min: 0, max: 400 * UNIT_MS.d }), (ms) => {
    const readMs = parseDuration(formatDuration(ms));
    assert.ok(readMs <= ms && readMs >= ms * 0.9, `${ms} gave ${formatDuration(ms)}`);
  });
  fc.assert(property, SEEDED);
});
