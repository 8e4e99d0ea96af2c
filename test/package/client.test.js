// The client of both packages, installed outside the checkout and loaded in each way that applications load it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { freePort, temporaryDirectory } from "../support/cluster.js";
import { NEEDS_KEY_TOOLS, startSecuredNode } from "./support/secured-node.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const APPLICATION = join(ROOT, "test/package/application");
const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

/** `npm test` describes this checkout to its children. */
const LEAKS = /^(?:CLEAT_|NODE_TEST_|INIT_CWD$|npm_(?:package|lifecycle|command|config_local_prefix))/;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !LEAKS.test(name)));

async function run(cwd, program, ...args) {
  return promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
}

const npm = (cwd, ...args) => run(cwd, "npm", ...args, "--ignore-scripts", "--no-audit", "--prefer-offline");

/** What a script prints. It must give no warning. */
async function node(cwd, ...args) {
  const { stdout, stderr } = await run(cwd, process.execPath, ...args);
  assert.equal(stderr, "");
  return stdout.trim();
}

/** Each package has an application of its own, so that cleat-client cannot lean on the other's dependencies. */
const applications = { cleat: temporaryDirectory(), "cleat-client": temporaryDirectory() };

async function install(name, archives) {
  const directory = applications[name];
  writeFileSync(join(directory, "package.json"), JSON.stringify({ name: "application", private: true }));
  await npm(directory, "install", join(archives, `${name}-${version}.tgz`));
  for (const file of readdirSync(APPLICATION)) {
    writeFileSync(join(directory, file), readFileSync(join(APPLICATION, file), "utf8").replaceAll("PACKAGE", name));
  }
  for (const extension of ["cts", "mts"]) cpSync(join(directory, "typed.ts"), join(directory, `typed.${extension}`));
}

describe("the installed client", NEEDS_KEY_TOOLS, () => {
  let secured;
  after(() => secured?.cluster.close());
  before(async () => {
    const archives = temporaryDirectory();
    await run(ROOT, process.execPath, "scripts/pack/client.js", archives);
    await npm(ROOT, "pack", "--pack-destination", archives);
    for (const name of Object.keys(applications)) await install(name, archives);
    secured = await startSecuredNode();
    env.SECURED_NODE = JSON.stringify({
      endpoints: secured.cluster.endpoints,
      ca: secured.authority.cert,
      keys: secured.keys.map((key) => key.text),
      closedPort: await freePort(),
    });
  });

  test("cleat-client is one package of under 300 KB, with the licences of the code in it", () => {
    const modules = join(applications["cleat-client"], "node_modules");
    assert.deepEqual(readdirSync(modules), [".package-lock.json", "cleat-client"]);
    const files = readdirSync(modules, { recursive: true }).map((file) => statSync(join(modules, file)));
    const bytes = files.reduce((sum, file) => sum + (file.isFile() ? file.size : 0), 0);
    assert.ok(bytes < 300_000, `${bytes} bytes`);
    assert.match(readFileSync(join(modules, "cleat-client/LICENSE"), "utf8"), /Apache License/);
    assert.match(readFileSync(join(modules, "cleat-client/THIRD-PARTY-LICENSES"), "utf8"), /jose.*MIT.*valibot/s);
  });

  for (const [name, directory] of Object.entries(applications)) {
    test(`${name} works in Node, with one CleatError for import and require`, async () => {
      assert.equal(await node(directory, "imports.mjs"), "exercised");
      assert.equal(await node(directory, "both.cjs"), "CleatError,connect CleatError,connect true");
    });

    for (const [format, extension] of Object.entries({ esm: "mjs", cjs: "cjs" })) {
      test(`${name} works when esbuild has bundled it as ${format}`, async () => {
        for (const entry of ["imports.mjs", "requires.cjs"]) {
          const elsewhere = temporaryDirectory();
          const outfile = join(elsewhere, `bundle.${extension}`);
          const options = { bundle: true, platform: "node", format, outfile };
          const { warnings } = await build({ entryPoints: [join(directory, entry)], ...options });
          assert.deepEqual([warnings, await node(elsewhere, outfile)], [[], "exercised"]);
        }
      });
    }
  }

  test("both work under Jest with its defaults", async () => {
    const jest = temporaryDirectory();
    for (const file of ["package.json", "package-lock.json"]) {
      cpSync(new URL(`jest/${file}`, import.meta.url), join(jest, file));
    }
    await npm(jest, "ci");
    for (const directory of Object.values(applications)) {
      const cache = `--cacheDirectory=${join(jest, "cache")}`;
      const { stderr } = await run(directory, process.execPath, join(jest, "node_modules/jest/bin/jest.js"), cache);
      assert.match(stderr, /Tests: +1 passed, 1 total/);
    }
  });

  /** Each mode's sources, with what it compiles them to. */
  const MODES = {
    commonjs: { "typed.ts": "typed.js" },
    node16: { "typed.cts": "typed.cjs", "typed.mts": "typed.mjs" },
    nodenext: { "typed.cts": "typed.cjs", "typed.mts": "typed.mjs" },
    "esnext --moduleResolution bundler": { "typed.mts": "typed.mjs" },
  };
  for (const [mode, files] of Object.entries(MODES)) {
    test(`both work from tsc --module ${mode}`, async () => {
      const directories = Object.values(applications);
      const sources = directories.flatMap((directory) => Object.keys(files).map((file) => join(directory, file)));
      const options = ["--strict", "--skipDefaultLibCheck", "--module", ...mode.split(" ")];
      await node(applications["cleat-client"], join(ROOT, "node_modules/typescript/bin/tsc"), ...options, ...sources);
      for (const directory of directories) {
        for (const compiled of Object.values(files)) assert.equal(await node(directory, compiled), "busy");
      }
    });
  }
});
