import { createWriteStream, fstat } from "node:fs";
import type { Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { promisify } from "node:util";
import { type Logger, pino } from "pino";
import type { NodeConfig } from "../config/node-config.js";

const STDERR = 2;
/** While nobody reads the log, lines past this are dropped. Waiting for the reader would stop our heartbeats. */
const MOST_BUFFERED_BYTES = 4 << 20;
const FLUSH_MS = 1000;

export interface NodeLog {
  readonly logger: Logger;
  /** Resolves once all that was logged is written, or after a second if nobody is reading. */
  flush(): Promise<void>;
}

/** Logs to standard error without ever blocking on it. */
export async function openLog({ id, log }: Pick<NodeConfig, "id" | "log">): Promise<NodeLog> {
  if (log.level === "silent") return { logger: pino({ level: "silent" }, { write() {} }), flush: async () => {} };
  const isPretty = log.format === undefined ? isatty(STDERR) : log.format === "pretty";
  const format = isPretty ? await prettyFormat() : (line: string) => line;
  const output = await openStandardError();
  let dropped = 0;
  const write = (line: string): void => {
    if (output.writableLength > MOST_BUFFERED_BYTES) return void dropped++;
    output.write(format(line));
    const lines = dropped;
    dropped = 0;
    if (lines > 0) logger.warn({ lines }, "log lines were dropped, because nothing was reading them");
  };
  const options = {
    level: log.level,
    base: { node: id, pid: process.pid },
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  const logger: Logger = pino(options, { write });
  const written = (): Promise<void> => new Promise((resolve) => output.write("", () => resolve()));
  return { logger, flush: () => Promise.race([written(), sleep(FLUSH_MS, undefined, { ref: false })]) };
}

/** Node's own stream queues writes to a pipe or a socket, but blocks on a file or a terminal. */
async function openStandardError(): Promise<Writable> {
  // A plain stat leaves its result in a buffer that Node's realpath also reads. If that result is a pipe, realpath
  // stops resolving symlinks, and packages behind one load empty. A bigint stat uses another buffer.
  const kind = await promisify(fstat)(STDERR, { bigint: true });
  const output: Writable =
    kind.isFIFO() || kind.isSocket() ? process.stderr : createWriteStream("", { fd: STDERR, autoClose: false });
  // A log that cannot be written is no reason to stop serving locks.
  return output.on("error", () => undefined);
}

/** Characters that can control a terminal, and that JSON does not escape as it does the first 32. */
const TERMINAL_CONTROLS = /[\u007f-\u009f\p{Bidi_Control}]/gu;

async function prettyFormat(): Promise<(line: string) => string> {
  const { prettyFactory } = await import("pino-pretty");
  const colorize = isatty(STDERR) && !process.env.NO_COLOR;
  const pretty = prettyFactory({ colorize, singleLine: true, ignore: "node,pid", messageFormat: "{node} {msg}" });
  return (line) => pretty(line).replace(TERMINAL_CONTROLS, "\ufffd");
}
