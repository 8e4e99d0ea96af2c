// Packs and installs as users do. It works on a copy of the checkout, since npm builds whatever it packs.
import { execFile } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { temporaryDirectory } from "../../support/cluster.js";

export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const NOT_COPIED = /^(?:\.cleat|\.git|build|dist|node_modules|cleat-[^/]*)$/;
/** The output, and the compiler's records of it. */
const BUILT = [
  "dist",
  ...readdirSync(join(ROOT, "build")).flatMap((name) => (name.endsWith(".tsbuildinfo") ? `build/${name}` : [])),
];
/** `npm test` describes this checkout to its children, and lends them its programs. */
const LEAKS = /^(?:CLEAT_|GIT_|NODE_TEST_|INIT_CWD$|npm_(?:package|lifecycle|command|config_local_prefix))/;
export const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !LEAKS.test(name))),
  PATH: process.env.PATH.replace(/[^:]*node_modules\/\.bin:/g, ""),
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_prefer_offline: "true",
};

/** What a program prints on both streams. It must succeed. */
export function execute(cwd, program, ...args) {
  return promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
}

export const run = async (cwd, program, ...args) => (await execute(cwd, program, ...args)).stdout.trim();

/** With the modes of one that was made under umask 077, so that whatever is built from it must not depend on them. */
export function copyOfCheckout({ isBuilt = false } = {}) {
  const source = join(temporaryDirectory(), "cleat");
  cpSync(ROOT, source, { recursive: true, filter: (path) => !NOT_COPIED.test(relative(ROOT, path)) });
  if (isBuilt) for (const path of BUILT) cpSync(join(ROOT, path), join(source, path), { recursive: true });
  for (const path of pathsIn(source)) chmodSync(path, statSync(path).mode & 0o700);
  return source;
}

const pathsIn = (directory) => readdirSync(directory, { recursive: true }).map((name) => join(directory, name));

/** What only its owner can read. */
export const privatePathsIn = (directory) => pathsIn(directory).filter((path) => (statSync(path).mode & 0o004) === 0);

/** The directory of a new application that has only this dependency. */
export async function applicationWith(specifier) {
  const project = join(temporaryDirectory(), "an application");
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), JSON.stringify({ name: "application", private: true }));
  await run(project, "npm", "install", specifier);
  return project;
}
