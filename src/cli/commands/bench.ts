import type { ConnectOptions } from "../../client/types.js";
import * as f from "../../protocol/fields.js";
import { validate } from "../../protocol/validate.js";
import { connectOptions } from "../connection.js";
import { type CycleFigures, measureCycles, WORKLOADS, type WorkloadShape } from "../cycles.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { print, toJson } from "../output.js";
import { readInput } from "../request-words.js";
import { parseWords } from "../words.js";

const NAMES = Object.keys(WORKLOADS) as (keyof typeof WORKLOADS)[];

const KEYS = {
  workload: f.optional(f.oneOf(...NAMES)),
  duration: f.optional(f.duration({}), "How long to measure each workload; 5s by default"),
  warmup: f.optional(f.duration({ zero: true }), "How long to run it first; 2s by default"),
  prefix: f.optional(f.text, "What the locks' names start with; bench/ by default"),
};

const HELP: Help = {
  usage: "bench [WORKLOAD] [key=value ...] [--json]",
  about:
    "Measures cycles of one acquire and its release, which is real load on the cluster. The workloads, all by default:\n" +
    "single (1 worker), spread (256 workers, a lock each), fleet (64 clients, a lock each), hot (32 workers, one lock).",
  keys: describeKeys(KEYS),
  examples: ["cleat bench", "cleat bench spread duration=30s --endpoints 10.0.0.1:7777,10.0.0.2:7777"],
};

export async function bench(args: string[]): Promise<number> {
  const words = parseWords(args, { keys: Object.keys(KEYS) });
  if (words.flags.help) return printHelp(HELP);
  const request = validate("bench", KEYS, readInput("bench", words, ["workload"], KEYS));
  for (const workload of request.workload ? [request.workload] : NAMES) {
    const figures = await drive(connectOptions(words.flags), WORKLOADS[workload], request);
    const { cyclesPerSecond, p50Ms, p99Ms, maxMs } = figures;
    const line = `${workload.padEnd(6)} ${String(cyclesPerSecond).padStart(7)} cycles/s  median ${p50Ms} ms  p99 ${p99Ms} ms  longest ${maxMs} ms`;
    await print(words.flags.json ? toJson({ workload, ...figures }) : line);
  }
  return 0;
}

async function drive(
  options: ConnectOptions,
  shape: WorkloadShape,
  { duration = 5000, warmup = 2000, prefix = "bench/" }: f.Values<typeof KEYS>,
): Promise<CycleFigures> {
  const { openClient } = await import("../../client/open.js");
  const clients = Array.from({ length: shape.clients }, () => openClient(options));
  const cycles = clients.flatMap((client, first) =>
    Array.from({ length: shape.workers / shape.clients }, (_, turn) => {
      const name = `${prefix}${process.pid}/${(first + turn * shape.clients) % shape.locks}`;
      return async (): Promise<void> => (await client.acquire(name)).release();
    }),
  );
  try {
    return await measureCycles(cycles, { warmupMs: warmup, measureMs: duration });
  } finally {
    await Promise.all(clients.map((client) => client.close()));
  }
}
