// A step of the build: writes dist/bin, which bin/cleat.js runs. Each program is one CommonJS file, since Node takes
// longer to load hundreds of ES modules than most commands take to run.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { setFlagsFromString } from "node:v8";
import { bytecodePath, compileBundle } from "#internal/cli/bundles.js";
import { bundle, licensesOf, SERVER_ENTRIES } from "./bundle.js";
import { manifestOf, ROOT } from "./project.js";

const destination = join(ROOT, "dist/bin");
/** These are ES modules, are another module when required, or are part of every start. The rest are loaded from where they are installed. */
const INCLUDED = ["fastest-levenshtein", "jose", "msgpackr", "valibot"];
const URL_OF = 'const __urlOf = (path) => require("node:url").pathToFileURL(`${__dirname}/${path}`).href;';

/**
 * A module still finds the files beside it, since its URL stays that of its place in `dist`.
 *
 * @type {import("esbuild").Plugin}
 */
const ownUrls = {
  name: "own-urls",
  setup(build) {
    build.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const url = `__urlOf(${JSON.stringify(relative(destination, path))})`;
      return { contents: readFileSync(path, "utf8").replaceAll("import.meta.url", url) };
    });
  },
};

const installed = Object.keys(manifestOf(ROOT).dependencies ?? {}).filter((name) => !INCLUDED.includes(name));
/** @type {string[]} */
const bundled = [];

/** @type {(name: string, entry: string, leftOut?: string[]) => Promise<string>} */
async function write(name, entry, leftOut = []) {
  const { code, libraries } = await bundle(`dist/cli/${entry}.js`, {
    external: [...installed, ...leftOut],
    plugins: [ownUrls],
    // `import()` would start the loader of ES modules, which scans each package for its exports.
    supported: { "dynamic-import": false },
    banner: { js: `"use strict";\n${URL_OF}` },
  });
  const path = join(destination, `${name}.cjs`);
  writeFileSync(path, code);
  bundled.push(...libraries);
  return path;
}

/** @type {(path: string) => void} */
function writeBytecode(path) {
  // V8 would leave each function until it is called. It takes bytecode only under the flags that it was saved under.
  setFlagsFromString("--no-lazy");
  const script = compileBundle(path);
  setFlagsFromString("--lazy");
  writeFileSync(bytecodePath(path), script.createCachedData());
}

rmSync(destination, { recursive: true, force: true });
mkdirSync(destination);
await write("main", "bundled-main");
await write("watchdog", "supervise/watchdog-process");
await write("keeper", "hold/keeper-process");
writeBytecode(await write("caller", "main", SERVER_ENTRIES));
writeBytecode(await write("whole", "main"));
writeFileSync(join(destination, "THIRD-PARTY-LICENSES"), licensesOf(bundled));
