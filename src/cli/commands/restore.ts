import { isatty } from "node:tty";
import type { RestoreOptions, RestoreSummary } from "../../backup/restore.js";
import { formatDuration, parseDuration } from "../../protocol/durations.js";
import { REQUEST_LIMITS } from "../../protocol/limits.js";
import { type Help, printHelp } from "../help.js";
import { escapeText, print, tell, toJson, usageError } from "../output.js";
import { readInput } from "../request-words.js";
import { parseBoolean, parseWords } from "../words.js";

const KEYS = ["file", "data", "quarantine"];
/** Two machines with working clocks differ by less than this. */
const CLOCK_SKEW_MS = 5000;

const HELP: Help = {
  usage: "restore FILE --data DIR [--quarantine[=DURATION]] [--json]",
  about:
    "Verifies a backup, then fills DIR so that cleat serve starts on it as the first member of a new cluster, under any\n" +
    "id. Stop the old cluster for good first. A FILE of - is standard input.",
  keys: [
    ["data", "A new or empty directory"],
    ["quarantine", "Grant nothing for this long after the first start; by default the longest TTL of any lease"],
  ],
  examples: [
    "cleat restore locks.backup --data /var/lib/cleat --quarantine",
    "cleat restore - --data new --quarantine=5m",
  ],
  offline: true,
};

export async function restore(args: string[]): Promise<number> {
  const words = parseWords(attachDuration(args), { keys: KEYS, switches: ["quarantine"], startsWithName: true });
  if (words.flags.help) return printHelp(HELP);
  const { file, data, quarantine } = readInput("restore", words, ["file"], KEYS);
  if (!file || !data) throw usageError("restore needs a file and a directory, as in: cleat restore FILE --data DIR");
  if (file === "-" && isatty(0))
    throw usageError("Standard input is a terminal. Pipe a backup into it, or name a file.");
  const options = { directory: data, quarantine: readQuarantine(quarantine) };

  const { readChunks } = await import("../../backup/file.js");
  const { restoreBackup } = await import("../../backup/restore.js");
  const source =
    file === "-" ? { subject: "The input", chunks: process.stdin } : { subject: file, chunks: readChunks(file) };
  const summary = await restoreBackup({ ...options, ...source });
  await print(words.flags.json ? toJson({ data, ...summary }) : describe(data, summary));
  const aheadMs = summary.time_ms - Date.now();
  if (aheadMs > CLOCK_SKEW_MS) {
    await tell(
      `The backup is dated ${formatDuration(aheadMs)} ahead of this clock. Fences go on from the clock, ` +
        "so make sure that it is right before you start the node.",
    );
  }
  return 0;
}

/** `--quarantine` may stand alone, so the next word is its value only if that is a duration. */
function attachDuration(args: readonly string[]): string[] {
  const at = args.indexOf("--quarantine");
  const next = args[at + 1] ?? "";
  return at < 0 || parseDuration(next) === undefined ? [...args] : args.toSpliced(at, 2, `--quarantine=${next}`);
}

function readQuarantine(text: string | undefined): RestoreOptions["quarantine"] {
  const durationMs = parseDuration(text ?? "0");
  if (durationMs !== undefined && durationMs <= REQUEST_LIMITS.durationMs) return durationMs || undefined;
  const isWanted = parseBoolean(text);
  if (isWanted === undefined) throw usageError("quarantine must be a duration of up to 10 years, such as 30s or 5m.");
  return isWanted ? "longestLease" : undefined;
}

function describe(directory: string, { locks, grants, time_ms, quarantine_ms }: RestoreSummary): string {
  const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? "" : "s"}`;
  const what = `${count(locks, "lock")} and ${count(grants, "grant")}, as of ${new Date(time_ms).toISOString()}`;
  const wait = quarantine_ms > 0 ? ` Once started, it grants nothing for ${formatDuration(quarantine_ms)}.` : "";
  return `Restored ${what}, into ${escapeText(directory)}.${wait}`;
}
