const UNIT_MS = { w: 604_800_000, d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;

const NUMBER = /^(?:\d+(?:\.\d*)?|\.\d+)$/;
const PART = /(\d+(?:\.\d+)?|\.\d+) ?([a-z]+) ?/y;
const UNIT_WORDS: readonly (readonly [RegExp, number])[] = [
  [/^(?:ms|msecs?|milliseconds?)$/, UNIT_MS.ms],
  [/^(?:s|secs?|seconds?)$/, UNIT_MS.s],
  [/^(?:m|mins?|minutes?)$/, UNIT_MS.m],
  [/^(?:h|hrs?|hours?)$/, UNIT_MS.h],
  [/^(?:d|days?)$/, UNIT_MS.d],
  [/^(?:w|weeks?)$/, UNIT_MS.w],
];

/** Reads `500ms`, `1h30m`, `forever` or a number of seconds as whole milliseconds; undefined if it is none. */
export function parseDuration(input: string | number): number | undefined {
  if (input === "forever") return Infinity;
  // A huge number must not overflow to "forever".
  if (typeof input === "number") return wholeMs(Math.min(input * 1000, Number.MAX_VALUE));
  const text = input.trim().toLowerCase();
  if (text === "forever") return Infinity;
  if (text === "" || text.length > 100) return undefined;
  if (NUMBER.test(text)) return wholeMs(Number(text) * 1000);
  let totalMs = 0;
  for (PART.lastIndex = 0; PART.lastIndex < text.length;) {
    const [, amount, word] = PART.exec(text) ?? [];
    const unit = word === undefined ? undefined : UNIT_WORDS.find(([pattern]) => pattern.test(word));
    if (!unit) return undefined;
    totalMs += Number(amount) * unit[1];
  }
  return wholeMs(totalMs);
}

/** A duration above zero never rounds to zero, which would mean "do not wait". Undefined if it is no duration. */
export function wholeMs(ms: number): number | undefined {
  return ms > 0 ? Math.max(1, Math.round(ms)) : ms === 0 ? 0 : undefined;
}

/** Writes a duration for people, in its two largest units: `3m12s`. */
export function formatDuration(ms: number): string {
  if (ms === Infinity) return "forever";
  if (ms < 1000) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 10_000) return `${Math.floor(ms / 100) / 10}s`;
  const units = ["d", "h", "m", "s"] as const;
  const first = units.findIndex((unit) => ms >= UNIT_MS[unit]);
  let left = ms;
  let text = "";
  for (const unit of units.slice(first, first + 2)) {
    const amount = Math.floor(left / UNIT_MS[unit]);
    left -= amount * UNIT_MS[unit];
    if (amount > 0) text += `${amount}${unit}`;
  }
  return text;
}

const INSTANT = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)$/i;

/** Reads an RFC 3339 time, or epoch seconds, as epoch milliseconds. A time with no zone is not accepted. */
export function parseInstant(input: string | number): number | undefined {
  const text = String(input).trim();
  if (NUMBER.test(text)) return text.length > 30 ? undefined : Math.round(Number(text) * 1000);
  const [, day, time, zone] = INSTANT.exec(text) ?? [];
  if (day === undefined || zone === undefined) return undefined;
  const ms = Date.parse(`${day}T${time}${zone.toUpperCase()}`);
  // Date.parse takes February 30 for a day in March.
  return Number.isNaN(ms) || !new Date(`${day}T00:00Z`).toISOString().startsWith(day) ? undefined : ms;
}
