// The archives of both packages, installed outside the checkout and loaded in each way that applications load them.
import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { build } from "esbuild";
import { freePort, temporaryDirectory } from "../support/cluster.js";
import { applicationWith, copyOfCheckout, env, execute, privatePathsIn, ROOT, run } from "./support/npm.js";
import { NEEDS_KEY_TOOLS, startSecuredNode } from "./support/secured-node.js";
import { tsc } from "./support/typescript.js";
import { useWholePackage } from "./support/whole-package.js";

const APPLICATION = join(ROOT, "test/package/application");
const PACKAGES = ["cleat", "cleat-client"];
const ONLY_FOR_CLEAT = /^(?:compat|others)/;
const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

/** What a script prints. It must give no warning. */
async function node(cwd, ...args) {
  const { stdout, stderr } = await execute(cwd, process.execPath, ...args);
  assert.equal(stderr, "");
  return stdout.trim();
}

// The installs follow this, whatever the developer's own is.
process.umask(0o022);

/** Each package has an application of its own, so that cleat-client cannot lean on the other's dependencies. */
const applications = {};

async function install(name, source) {
  const directory = await applicationWith(join(source, `${name}-${version}.tgz`));
  for (const file of readdirSync(APPLICATION)) {
    const text = readFileSync(join(APPLICATION, file), "utf8").replaceAll("PACKAGE", name);
    if (name !== "cleat" && ONLY_FOR_CLEAT.test(file)) continue;
    const copies = file.endsWith(".ts") ? ["ts", "cts", "mts"].map((end) => file.replace(/ts$/, end)) : [file];
    for (const copy of copies) writeFileSync(join(directory, copy), text);
  }
  applications[name] = directory;
}

/** What an application's script prints once it is bundled, in a directory that has no packages. */
async function runBundled(script, format) {
  const elsewhere = temporaryDirectory();
  const outfile = join(elsewhere, format === "esm" ? "bundle.mjs" : "bundle.cjs");
  const { warnings } = await build({ entryPoints: [script], bundle: true, platform: "node", format, outfile });
  assert.deepEqual(warnings, []);
  return node(elsewhere, outfile);
}

describe("the packed archives", () => {
  let source;
  before(async () => {
    // The test of a git URL builds from nothing.
    source = copyOfCheckout({ isBuilt: true });
    symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
    await run(source, "sh", "-c", "umask 077 && npm pack");
    // `npm run pack:client` would first install again, through the link, since the copy's lock file is newer.
    await run(source, "sh", "-c", 'umask 077 && "$0" scripts/pack/client.js', process.execPath);
    for (const name of PACKAGES) await install(name, source);
  });

  test("the package works when installed from npm pack", (t) => useWholePackage(t, applications.cleat));

  test("what was built and packed under umask 077 can be read by every user", () => {
    assert.deepEqual(privatePathsIn(join(source, "dist")), []);
    for (const name of PACKAGES) {
      assert.deepEqual(privatePathsIn(join(applications[name], "node_modules", name)), []);
    }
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

  test("cleat/compat and cleat/server work from TypeScript that is compiled to CommonJS", async () => {
    for (const [mode, extension] of Object.entries({ commonjs: "ts", node16: "cts" })) {
      const source = join(applications.cleat, `others.${extension}`);
      tsc("--strict", "--skipLibCheck", "--target", "es2022", "--lib", "es2022", "--module", mode, source);
    }
    assert.equal(await node(applications.cleat, "others.cjs"), "true false");
  });

  describe("against a node that takes TLS and keys", NEEDS_KEY_TOOLS, () => {
    let secured;
    after(() => secured?.cluster.close());
    before(async () => {
      secured = await startSecuredNode();
      env.SECURED_NODE = JSON.stringify({
        endpoints: secured.cluster.endpoints,
        ca: secured.authority.cert,
        keys: secured.keys.map((key) => key.text),
        closedPort: await freePort(),
      });
    });

    for (const name of PACKAGES) {
      test(`${name} works in Node, with one CleatError for import and require`, async () => {
        assert.equal(await node(applications[name], "imports.mjs"), "exercised");
        assert.equal(await node(applications[name], "both.cjs"), "CleatError,connect CleatError,connect true");
      });
    }

    for (const format of ["esm", "cjs"]) {
      for (const name of PACKAGES) {
        test(`${name} works when esbuild has bundled it as ${format}`, async () => {
          for (const script of ["imports.mjs", "requires.cjs"]) {
            assert.equal(await runBundled(join(applications[name], script), format), "exercised");
          }
        });
      }

      test(`cleat/compat works when esbuild has bundled it as ${format}`, async () => {
        assert.equal(await runBundled(join(applications.cleat, "compat-main.cjs"), format), "exercised");
      });
    }

    test("both packages and cleat/compat work under Jest with its defaults", async () => {
      const jest = temporaryDirectory();
      cpSync(new URL("jest", import.meta.url), jest, { recursive: true });
      await run(jest, "npm", "ci", "--ignore-scripts");
      // Without a cache, Jest would start a worker for each file.
      const args = [join(jest, "node_modules/jest/bin/jest.js"), `--cacheDirectory=${jest}/cache`, "--runInBand"];
      for (const [name, count] of Object.entries({ cleat: 2, "cleat-client": 1 })) {
        const { stderr } = await execute(applications[name], process.execPath, ...args);
        assert.match(stderr, new RegExp(`Tests: +${count} passed, ${count} total`));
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
      test(`both packages work from tsc --module ${mode}`, async () => {
        const directories = Object.values(applications);
        const sources = directories.flatMap((directory) => Object.keys(files).map((file) => join(directory, file)));
        tsc("--strict", "--skipDefaultLibCheck", "--module", ...mode.split(" "), ...sources);
        for (const directory of directories) {
          for (const compiled of Object.values(files)) assert.equal(await node(directory, compiled), "busy");
        }
      });
    }
  });
});
