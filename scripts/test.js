// Runs every test file under test/, or those whose path contains one of the arguments: `npm test -- raft`.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { finished } from "node:stream/promises";
import { run } from "node:test";
import { spec } from "node:test/reporters";

/** These start first, so that the run does not end with one of them and an idle core. */
const LONGEST = ["package", "upgrade", "simulation"].map((folder) => join("test", folder));
/** @type {(file: string) => number} */
const place = (file) => (LONGEST.some((folder) => file.startsWith(folder)) ? 0 : 1);

const filters = process.argv.slice(2);
const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((file) => join("test", file))
  .filter((file) => file.endsWith(".test.js") && (filters.length === 0 || filters.some((part) => file.includes(part))))
  .sort();
if (files.length === 0) {
  console.error(`No test file matches ${filters.join(", ")}`);
  process.exit(2);
}

/** @type {(some: string[], concurrency: number) => Promise<void>} */
async function runFiles(some, concurrency) {
  if (some.length === 0) return;
  const events = run({ files: some.toSorted((a, b) => place(a) - place(b)), concurrency, timeout: 400_000 });
  events.on("test:fail", () => (process.exitCode = 1));
  const report = events.pipe(new spec());
  report.pipe(process.stdout);
  await finished(report);
}

// These load the machine on purpose, and judge the nodes by what they do with it.
const alone = files.filter((file) => file.endsWith(".alone.test.js"));
const others = files.filter((file) => !alone.includes(file));
await runFiles(alone, 1);
await runFiles(others, 3);
