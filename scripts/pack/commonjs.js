// A step of the build: writes the compiled client to dist/commonjs as one CommonJS file that needs no other package.
// Jest loads that in place of the modules, and cleat-client is made of it.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { bundle } from "./bundle.js";
import { COMMONJS, ROOT } from "./project.js";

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

/** @type {(path: string, text: string) => void} */
function write(path, text) {
  mkdirSync(dirname(join(COMMONJS, path)), { recursive: true });
  writeFileSync(join(COMMONJS, path), text);
}

/**
 * TypeScript takes a declaration for CommonJS or ESM by the package.json above it, so CommonJS needs its own copy.
 *
 * @type {(entry: string) => void}
 */
function copyDeclarations(entry) {
  const paths = new Set([entry]);
  for (const path of paths) {
    const text = readFileSync(join(ROOT, "dist", path), "utf8");
    write(path, text.replaceAll("    ", "\t"));
    for (const [, module] of text.matchAll(/(?:from |import\(?\s*)"(\.[^"]+)\.js"/g)) {
      paths.add(join(dirname(path), `${module}.d.ts`));
    }
  }
}

const { code, licenses } = await bundle("dist/client/index.js", {
  plugins: [builtInsWithoutRequire],
  minify: true,
  // Stack traces and printed objects keep their names, and an uncaught error quotes a line of ordinary length.
  keepNames: true,
  lineLimit: 120,
});
rmSync(COMMONJS, { recursive: true, force: true });
write("package.json", '{ "type": "commonjs" }\n');
write("index.js", code);
write("THIRD-PARTY-LICENSES", licenses);
copyDeclarations("client/index.d.ts");
