// Builds an earlier release from this repository's history, once, in build/releases.
import { execFileSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const ROOT = fileURLToPath(new URL("../../../", import.meta.url));
const RELEASES = join(ROOT, "build", "releases");
/** The first release: version 1 of the rules, the data directory and the backup. */
const FIRST = "419a62c";
/** Its tests are left out, but for the helper that drives its state machine. */
const PATHS = ["bin", "proto", "scripts", "src", "package.json", "package-lock.json", "tsconfig.json"];

const run = (command, args, options) => execFileSync(command, args, { maxBuffer: 1 << 28, stdio: "pipe", ...options });

function isInHistory(commit) {
  try {
    return Boolean(run("git", ["cat-file", "-t", commit], { cwd: ROOT }));
  } catch {
    return false;
  }
}

/** For the `skip` of a test. A shallow clone or an archive has no history; CI must. */
export const skip = !process.env.CI && !isInHistory(FIRST) && `needs the commit ${FIRST} in the git history`;

/** Only its code is wanted, which comes out the same in a third of the time without checks and declarations. */
function compileCodeOnly(root) {
  renameSync(join(root, "tsconfig.json"), join(root, "tsconfig.released.json"));
  const config = { extends: "./tsconfig.released.json", compilerOptions: { noCheck: true, declaration: false } };
  writeFileSync(join(root, "tsconfig.json"), JSON.stringify(config));
}

function build(commit, directory) {
  mkdirSync(RELEASES, { recursive: true });
  const cwd = mkdtempSync(`${directory}-`);
  try {
    const input = run("git", ["archive", commit, ...PATHS, "test/statemachine/machine.js"], { cwd: ROOT });
    run("tar", ["-x"], { cwd, input });
    const lockOf = (root) => readFileSync(join(root, "package-lock.json"), "utf8");
    if (lockOf(cwd) === lockOf(ROOT)) symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
    else run("npm", ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd });
    compileCodeOnly(cwd);
    // Without this flag the script would install again, through the link and over our own packages.
    run(process.execPath, ["scripts/build.js", "--installed"], { cwd });
    // Another test file may have been quicker.
    if (!existsSync(directory)) renameSync(cwd, directory);
  } catch (error) {
    if (!existsSync(directory)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

/** Gives `program`, its command line, and `load(path)`, which imports one of its files. */
export function firstRelease() {
  const directory = join(RELEASES, FIRST);
  if (!existsSync(directory)) build(FIRST, directory);
  return { program: join(directory, "bin/cleat.js"), load: (path) => import(pathToFileURL(join(directory, path))) };
}
