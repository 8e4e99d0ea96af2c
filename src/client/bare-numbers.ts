// A program's number is milliseconds, but the same digits as text are seconds, as on the command line. Text is what
// `process.env` gives, so a caller can be out by a factor of 1,000 without knowing.
import { parseDuration } from "../protocol/durations.js";

const BARE_NUMBER = /^\s*(?:\d+(?:\.\d*)?|\.\d+)\s*$/;

const warnedOptions = new Set<string>();

/** Warns once for each option in a process. Zero means the same in either unit. */
export function warnOfBareNumber(option: string, kind: "duration" | "instant", value: unknown): void {
  if (typeof value !== "string" || !BARE_NUMBER.test(value) || Number(value) === 0) return;
  if (warnedOptions.has(option)) return;
  warnedOptions.add(option);
  const digits = value.trim();
  const advice =
    kind === "duration"
      ? `Give it a unit, as in "${digits}s" or "${digits}ms", or pass a number, which is milliseconds.`
      : "Pass a Date, or a number, which is epoch milliseconds.";
  const meaning = kind === "duration" ? "seconds" : "epoch seconds";
  process.emitWarning(`Cleat's option ${option} is the text "${digits}", which means ${meaning}. ${advice}`, {
    code: "CLEAT_BARE_NUMBER",
  });
}

/** An option's duration in milliseconds, or NaN if it is none. */
export function optionMs(option: string, duration: number | string): number {
  if (typeof duration === "number") return Math.round(duration);
  warnOfBareNumber(option, "duration", duration);
  return parseDuration(String(duration)) ?? NaN;
}
