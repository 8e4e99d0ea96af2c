// Installs and compiles whatever is missing or out of date, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, readdirSync, rmSync, statSync } from "node:fs";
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
const stale = changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json");
// npm passes --installed after its own install. But it installs nothing here before a pack or a global install.
if (!existsSync(compiler) || (stale && !process.argv.includes("--installed"))) {
  console.error("Installing dependencies…");
  // The npm that runs this passes its own flags down.
  const here = ["--global=false", "--prefix=.", "--dry-run=false"];
  run("npm", ["ci", ...here, "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]);
}
// The compiler trusts its record of the last build even when the output has gone.
if (!existsSync("dist")) rmSync("build", { recursive: true, force: true });
const schemas = ["proto", "scripts/protobuf"].flatMap((top) =>
  readdirSync(top, { recursive: true }).map((path) => `${top}/${path}`),
);
if (
  changedAt("src/protocol/generated/cleat.ts") < Math.max(...schemas.map(changedAt), changedAt("package-lock.json"))
) {
  run(process.execPath, [compiler, "--project", "scripts/protobuf"]);
  run(process.execPath, ["build/protobuf/main.js"]);
}
// Checking types is half of the work, and changes no code. An install leaves it to `npm run typecheck`.
const checks = process.argv.includes("--installed") ? ["--noCheck"] : [];
run(process.execPath, [compiler, ...checks]);
run(process.execPath, [compiler, "--project", "src/dashboard/browser", ...checks]);
cpSync("src/dashboard/static", "dist/dashboard/static", { recursive: true });
run(process.execPath, ["scripts/pack/dist-commonjs.js"]);
run(process.execPath, ["scripts/pack/dist-bin.js"]);
// Another user may run the build. Under a strict umask it would be private, as would the copies of private sources.
for (const path of ["dist", ...readdirSync("dist", { recursive: true }).map((name) => `dist/${name}`)]) {
  chmodSync(path, statSync(path).isDirectory() ? 0o755 : 0o644);
}
