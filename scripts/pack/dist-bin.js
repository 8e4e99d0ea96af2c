// A step of the build: writes dist/bin, which bin/cleat.js runs. It is the command line as one CommonJS file, since Node
// takes longer to load hundreds of ES modules than most commands take to run.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { bundle, licensesOf } from "./bundle.js";
import { manifestOf, ROOT } from "./project.js";

const destination = join(ROOT, "dist/bin");
/** These are ES modules, or are another module when required. The rest are loaded from where they are installed. */
const INCLUDED = ["jose", "msgpackr", "valibot"];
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
const { code, libraries } = await bundle("dist/cli/main.js", {
  external: installed,
  plugins: [ownUrls],
  // `import()` would start the loader of ES modules, which scans each package for its exports.
  supported: { "dynamic-import": false },
  banner: { js: `"use strict";\n${URL_OF}` },
});
rmSync(destination, { recursive: true, force: true });
mkdirSync(destination);
writeFileSync(join(destination, "main.cjs"), code);
writeFileSync(join(destination, "THIRD-PARTY-LICENSES"), licensesOf(libraries));
