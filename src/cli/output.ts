// All that the command line prints goes through here, so that users' text cannot drive a terminal.
//
// It writes to the descriptors, not to `process.stdout`: creating that stream makes a pipe non-blocking for every process
// that shares it, which breaks the commands that `cleat run` starts.
import { write } from "node:fs";
import { isatty } from "node:tty";
import { CleatError, statusesOf } from "../protocol/errors.js";

const DESCRIPTORS = { stdout: 1, stderr: 2 } as const;
type Stream = keyof typeof DESCRIPTORS;

/** What a shell reports for a program that SIGPIPE ended. */
const EXIT_BROKEN_PIPE = 141;
/** Apart from the documented codes, so that no script takes a fault for a "no". */
const EXIT_FAULT = 70;

/** Controls, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

const escapeCharacter = (character: string): string =>
  character < " "
    ? JSON.stringify(character).slice(1, -1)
    : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Makes text safe to show on one line. */
export function escapeText(text: string): string {
  return text.replace(UNSAFE, escapeCharacter);
}

/** JSON on one line, which parses to the same value and is safe to show. */
export function toJson(value: unknown): string {
  return escapeText(JSON.stringify(value));
}

/** Lines up rows of cells, escaping each. */
export function columns(rows: readonly (readonly (string | number)[])[], indent = ""): string {
  const cells = rows.map((row) => row.map((cell) => escapeText(String(cell))));
  const widths: number[] = [];
  // One very long name should not push every other row off the screen.
  const widest = 60;
  for (const row of cells)
    row.forEach((cell, at) => (widths[at] = Math.max(widths[at] ?? 0, Math.min(cell.length, widest))));
  const line = (row: string[]): string => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ");
  return cells.map((row) => indent + line(row).trimEnd()).join("\n");
}

export function isTerminal(stream: Stream): boolean {
  return isatty(DESCRIPTORS[stream]);
}

class OutputError extends Error {
  readonly isBrokenPipe: boolean;

  constructor(cause: NodeJS.ErrnoException) {
    super(`Cannot write the result: ${cause.message}`, { cause });
    this.isBrokenPipe = cause.code === "EPIPE";
  }
}

/** Writes the text, which the caller has escaped, and a newline. Rejects if it cannot. */
export function print(text: string, stream: Stream = "stdout"): Promise<void> {
  return printBytes(Buffer.from(`${text}\n`), stream);
}

/** Writes the bytes as they are, so never users' text to a terminal. */
export async function printBytes(bytes: Uint8Array, stream: Stream = "stdout"): Promise<void> {
  while (bytes.length > 0) bytes = bytes.subarray(await writeSome(DESCRIPTORS[stream], bytes));
}

function writeSome(descriptor: number, bytes: Uint8Array): Promise<number> {
  return new Promise((resolve, reject) => {
    write(descriptor, bytes, (error, written) => {
      if (!error) resolve(written);
      else if (error.code === "EAGAIN") setTimeout(resolve, 5, 0);
      else reject(new OutputError(error));
    });
  });
}

/** Says something to the person, on standard error. Never rejects. */
export async function tell(message: string): Promise<void> {
  await print(`cleat: ${escapeText(message)}`, "stderr").catch(() => undefined);
}

export function usageError(message: string): CleatError {
  return new CleatError("invalid", message);
}

/** Prints what a command threw, and gives its exit code. */
export async function reportFailure(error: unknown): Promise<number> {
  if (error instanceof OutputError && error.isBrokenPipe) return EXIT_BROKEN_PIPE;
  await tell(error instanceof Error ? error.message : String(error));
  // These are bugs of ours, never bad input, and a report of one needs the place.
  if (error instanceof TypeError || error instanceof ReferenceError || error instanceof RangeError) {
    const frames = (error.stack ?? "").split("\n").filter((line) => line.startsWith("    at "));
    await print(frames.map(escapeText).join("\n"), "stderr").catch(() => undefined);
  }
  return error instanceof CleatError ? statusesOf(error.code).exit : EXIT_FAULT;
}
