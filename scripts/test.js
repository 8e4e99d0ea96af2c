// Runs every test file under test/, or those whose path contains one of the arguments: `npm test -- raft`.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";

const filters = process.argv.slice(2);
const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((file) => join("test", file))
  .filter((file) => file.endsWith(".test.js") && (filters.length === 0 || filters.some((part) => file.includes(part))))
  .sort();
if (files.length === 0) {
  console.error(`No test file matches ${filters.join(", ")}`);
  process.exit(2);
}

/** @type {(some: string[], atOnce: number) => boolean} */
function pass(some, atOnce) {
  const options = ["--test", "--test-reporter=spec", `--test-concurrency=${atOnce}`, "--test-timeout=400000"];
  return some.length === 0 || spawnSync(process.execPath, [...options, ...some], { stdio: "inherit" }).status === 0;
}

// These load the machine on purpose, and judge the nodes by what they do with it.
const alone = files.filter((file) => file.endsWith(".alone.test.js"));
const others = files.filter((file) => !alone.includes(file));
process.exit([pass(alone, 1), pass(others, 3)].every(Boolean) ? 0 : 1);
