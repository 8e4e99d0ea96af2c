// Installs and compiles whatever is missing or out of date, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, rmSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

/** @type {(command: string, args: string[]) => void} */
function run(command, args) {
  const { status, error } = spawnSync(command, args, { stdio: ["ignore", 2, 2] });
  if (error) console.error(`cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** @type {(path: string) => number} */
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const compiler = "node_modules/typescript/bin/tsc";
const stale = !existsSync(compiler) || changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json");
// npm passes --installed from its own install, which must not start another.
if (stale && !process.argv.includes("--installed")) {
  console.error("Installing dependencies…");
  run("npm", ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
}
// The compiler trusts its record of the last build even when the output has gone.
if (!existsSync("dist")) rmSync("build", { recursive: true, force: true });
run(process.execPath, [compiler]);
run(process.execPath, [compiler, "--project", "src/dashboard/browser"]);
cpSync("src/dashboard/static", "dist/dashboard/static", { recursive: true });
