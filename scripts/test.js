// Runs every test file under test/, or those whose path contains one of the arguments: `npm test -- raft`.
// `--except PART` leaves out those whose path contains PART.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { constants, setPriority } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { run } from "node:test";
import { spec } from "node:test/reporters";
import { parseArgs } from "node:util";

/** These start first, so that the run does not end with one of them and an idle core. */
const LONGEST = ["package", "upgrade"];
/** These only compute. They read no real clock, so they pass however little of the processor they get. */
const CLOCKLESS = ["simulation", "statemachine"];

/** @type {(file: string, folders: string[]) => boolean} */
const isIn = (file, folders) => folders.some((folder) => file.startsWith(join("test", folder, "/")));
/** @type {(file: string) => number} */
const place = (file) => (isIn(file, LONGEST) ? 0 : 1);

/** @type {(some: string[], concurrency: number) => Promise<void>} */
async function runFiles(some, concurrency) {
  if (some.length === 0) return;
  const events = run({ files: some.toSorted((a, b) => place(a) - place(b)), concurrency, timeout: 400_000 });
  events.on("test:fail", () => (process.exitCode = 1));
  const report = events.pipe(new spec());
  report.pipe(process.stdout);
  await finished(report);
}

/**
 * Runs files in the time that other tests leave idle, and gives their report. It takes a runner of its own, from which
 * they inherit the low priority. Their time limit allows for waiting until all the others have ended.
 *
 * @type {(some: string[]) => Promise<string>}
 */
async function runInSpareTime(some) {
  if (some.length === 0) return "";
  const flags = ["--test", "--test-reporter=spec", "--test-concurrency=2", "--test-timeout=1500000"];
  const runner = spawn(process.execPath, [...flags, ...some], { stdio: ["ignore", "pipe", "inherit"] });
  setPriority(runner.pid, constants.priority.PRIORITY_LOW);
  const [report, [code]] = await Promise.all([text(runner.stdout), once(runner, "close")]);
  if (code !== 0) process.exitCode = 1;
  return report;
}

const { positionals: filters, values } = parseArgs({
  allowPositionals: true,
  options: { except: { type: "string", multiple: true, default: [] } },
});
const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((file) => join("test", file))
  .filter((file) => file.endsWith(".test.js") && (filters.length === 0 || filters.some((part) => file.includes(part))))
  .filter((file) => !values.except.some((part) => file.includes(part)))
  .sort();
if (files.length === 0) {
  console.error(`No test file matches ${process.argv.slice(2).join(" ")}`);
  process.exit(2);
}

// These load the machine on purpose, and judge the nodes by what they do with it.
const alone = files.filter((file) => file.endsWith(".alone.test.js"));
const clockless = files.filter((file) => !alone.includes(file) && isIn(file, CLOCKLESS));
const others = files.filter((file) => !alone.includes(file) && !clockless.includes(file));
await runFiles(alone, 1);
const [report] = await Promise.all([runInSpareTime(clockless), runFiles(others, 3)]);
process.stdout.write(report);
