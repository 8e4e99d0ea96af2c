// Checks of what callers hand the adapters, for the values that the client never sees as they were given.
import { optionMs } from "../client/bare-numbers.js";
import type { Duration, Locks } from "../client/types.js";
import { formatDuration } from "../protocol/durations.js";
import { CleatError } from "../protocol/errors.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import { unknownKeyMessage } from "../protocol/suggest.js";

export function checkOptions<Options extends object>(of: string, options: Options, known: (keyof Options)[]): void {
  if (typeof options !== "object" || options === null) {
    throw new CleatError("invalid", `The options of ${of} must be an object.`);
  }
  const unknown = Object.keys(options).find((option) => !known.includes(option as keyof Options));
  if (unknown !== undefined) throw new CleatError("invalid", unknownKeyMessage(unknown, known.map(String), of));
}

export function checkLocks(of: string, locks: Locks): Locks {
  if (typeof (locks as Partial<Locks> | undefined)?.acquire === "function") return locks;
  throw new CleatError("invalid", `${of} needs the client that connect() returns.`);
}

/** Checks text that becomes part of a lock's name. Otherwise a missing argument would lock the name "undefined". */
export function checkText(key: string, value: string, { mayBeEmpty = false } = {}): string {
  if (typeof value === "string" && (mayBeEmpty || value !== "")) return value;
  throw new CleatError("invalid", `${key} must be text${mayBeEmpty ? "" : " that is not empty"}.`);
}

export function durationMs(key: string, duration: Duration, leastMs = 1): number {
  const ms = optionMs(key, duration);
  if (ms >= leastMs && ms <= REQUEST_LIMITS.durationMs) return ms;
  const range = `from ${formatDuration(leastMs)} to 10 years`;
  throw new CleatError("invalid", `${key} must be a duration ${range}, such as 30s, or a number of milliseconds.`);
}

export function epochMs(key: string, time: Date | number): number {
  const ms = time instanceof Date || typeof time === "number" ? new Date(time).getTime() : NaN;
  if (Number.isNaN(ms)) throw new CleatError("invalid", `${key} must be a Date, or epoch milliseconds.`);
  return ms;
}
