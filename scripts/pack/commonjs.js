// Turns entry points of the build into CommonJS that needs no other package. Jest loads that in place of the modules,
// and cleat-client is made of it.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { bundle, licensesOf } from "./bundle.js";
import { ROOT } from "./project.js";

/** Every entry point requires this one module, so that they all have the same CleatError. */
const ERRORS = "protocol/errors.js";

/** @type {import("esbuild").Plugin} */
const sharedErrors = {
  name: "shared-errors",
  setup(build) {
    build.onResolve({ filter: /^\..*\/errors\.js$/ }, ({ path, resolveDir }) =>
      join(resolveDir, path) === join(ROOT, "dist", ERRORS) ? { path: `../${ERRORS}`, external: true } : undefined,
    );
  },
};

/**
 * An application that esbuild has bundled as ESM has no `require`, so Node's own modules are asked of the process.
 *
 * @type {import("esbuild").Plugin}
 */
const builtInsWithoutRequire = {
  name: "built-ins-without-require",
  setup(build) {
    const namespace = "built-in";
    build.onResolve({ filter: /^node:/ }, (found) =>
      found.namespace === namespace ? { external: true } : { path: found.path, namespace },
    );
    build.onLoad({ filter: /^node:/, namespace }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule?.("${path}") ?? require("${path}");`,
    }));
  },
};

/** @type {(file: string, text: string) => void} */
function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/**
 * TypeScript takes a declaration for CommonJS or ESM by the package.json above it, so CommonJS needs its own copy.
 *
 * @param {string} destination
 * @param {string[]} folders Those of `dist` whose index is an entry point.
 */
export function copyDeclarations(destination, folders) {
  const paths = new Set(folders.map((folder) => join(folder, "index.d.ts")));
  for (const path of paths) {
    const text = readFileSync(join(ROOT, "dist", path), "utf8");
    write(join(destination, path), text.replaceAll("    ", "\t"));
    for (const [, module] of text.matchAll(/(?:from |import\(?\s*)"(\.[^"]+)\.js"/g)) {
      paths.add(join(dirname(path), `${module}.d.ts`));
    }
  }
}

/**
 * Writes FOLDER/index.js for each folder, with its types and the licences of the libraries in it.
 *
 * @param {string} destination
 * @param {string[]} folders Those of `dist` whose index is an entry point.
 */
export async function writeCommonJs(destination, folders) {
  const bundled = [];
  for (const path of [ERRORS, ...folders.map((folder) => `${folder}/index.js`)]) {
    const { code, libraries } = await bundle(`dist/${path}`, {
      plugins: path === ERRORS ? [] : [sharedErrors, builtInsWithoutRequire],
      minify: true,
      // Stack traces and printed objects keep their names, and an uncaught error quotes a line of ordinary length.
      keepNames: true,
      lineLimit: 120,
    });
    write(join(destination, path), code);
    bundled.push(...libraries);
  }
  write(join(destination, "THIRD-PARTY-LICENSES"), licensesOf(bundled));
  copyDeclarations(destination, folders);
}
