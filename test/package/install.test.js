// Installs the package as its users do. It works on a copy of the checkout, since npm builds whatever it packs.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { before, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { eventually, freePort, request, temporaryDirectory } from "../support/cluster.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const NOT_COPIED = [".cleat", ".git", "build", "dist", "node_modules"];
/** `npm test` describes this checkout to its children, and lends them its programs. */
const LEAKS = /^(?:CLEAT_|GIT_|NODE_TEST_|INIT_CWD$|npm_(?:package|lifecycle|command|config_local_prefix))/;
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !LEAKS.test(name))),
  PATH: process.env.PATH.replace(/[^:]*node_modules\/\.bin:/g, ""),
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_prefer_offline: "true",
};

async function run(cwd, program, ...args) {
  const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout.trim();
}

const source = join(temporaryDirectory(), "cleat");
before(async () => {
  cpSync(ROOT, source, { recursive: true, filter: (path) => !NOT_COPIED.includes(relative(ROOT, path)) });
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  await run(source, "git", "init", "--quiet");
  await run(source, "git", "add", "--all");
  await run(source, "git", ...identity, "commit", "--quiet", "--message", "Package");
});

async function installAndUse(t, specifier) {
  const project = join(temporaryDirectory(), "an application");
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), JSON.stringify({ name: "application", private: true }));
  await run(project, "npm", "install", specifier);
  const installed = readdirSync(join(project, "node_modules/cleat"));
  assert.ok(installed.includes("LICENSE") && !installed.includes("test"), `${installed}`);

  const port = await freePort([1, 2, 100, 101, 102]);
  const [cleat, droneblaster] = ["cleat", "droneblaster"].map((name) => join(project, "node_modules/.bin", name));
  const dev = spawn(cleat, ["dev", "--port", `${port}`], { cwd: project, env });
  const ended = once(dev, "close");
  t.after(() => dev.kill("SIGKILL"));
  let output = "";
  for (const stream of [dev.stdout, dev.stderr]) stream.on("data", (text) => (output += text));
  await eventually(() => output.includes("Ctrl-C") || assert.fail(output), { timeoutMs: 60_000 });

  const endpoints = ["--endpoints", `127.0.0.1:${port}`];
  const token = await run(project, cleat, "acquire", "db", ...endpoints);
  await run(project, droneblaster, "locks", "release", "db", token, ...endpoints);
  assert.match(await run(project, cleat, "run", "db", ...endpoints, "--", "sh", "-c", "echo $CLEAT_FENCE"), /^\d+$/);

  const page = await request(`http://127.0.0.1:${port}/`);
  assert.match(page.headers["content-type"], /^text\/html/);
  const assets = Array.from(page.text.matchAll(/(?:src|href)="([^"]+\.(?:js|css|svg))"/g), ([, path]) => path);
  assert.ok(assets.some((path) => path.endsWith(".js")));
  for (const path of [...assets, "/openapi.json"]) {
    assert.equal((await request(new URL(path, `http://127.0.0.1:${port}/`).href)).status, 200, path);
  }
  dev.kill("SIGINT");
  assert.deepEqual(await ended, [0, null]);

  cpSync(new URL("consumer.mts", import.meta.url), join(project, "consumer.mts"));
  const compiler = join(ROOT, "node_modules/typescript/bin/tsc");
  const options = ["--strict", "--module", "nodenext", "--target", "es2022", "--lib", "es2022"];
  await run(project, process.execPath, compiler, ...options, "consumer.mts");
  assert.equal(await run(project, process.execPath, "consumer.mjs"), "number busy function");
}

test("the package works when installed from npm pack", async (t) => {
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  const archive = (await run(source, "npm", "pack", "--silent")).split("\n").at(-1);
  await installAndUse(t, join(source, archive));
});

test("the package works when installed from a git URL", (t) => installAndUse(t, `git+${pathToFileURL(source)}`));
