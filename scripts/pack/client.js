// Makes cleat-client-VERSION.tgz from the build, in the project's root.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { writeCommonJs } from "./commonjs.js";
import { manifestOf, ROOT } from "./project.js";

const { version, license, engines } = manifestOf(ROOT);

const manifest = {
  name: "cleat-client",
  version,
  description: "The Node client of Cleat, a highly available lock service, with no dependencies",
  license,
  engines,
  type: "commonjs",
  main: "./client/index.js",
  types: "./client/index.d.ts",
  exports: {
    ".": {
      import: { types: "./index.d.mts", default: "./index.mjs" },
      default: { types: "./client/index.d.ts", default: "./client/index.js" },
    },
    "./package.json": "./package.json",
  },
};

// The ES module passes on the CommonJS one, so a program that loads both has one CleatError.
const names = Object.keys(await import(pathToFileURL(join(ROOT, "dist/client/index.js")).href));
const files = {
  "package.json": JSON.stringify(manifest, null, 2),
  "index.mjs": `import client from "./client/index.js";\n\nexport const { ${names.join(", ")} } = client;`,
  "index.d.mts": 'export * from "./client/index.js";',
};

const staging = mkdtempSync(join(tmpdir(), "cleat-client-"));
try {
  await writeCommonJs(staging, ["client"]);
  cpSync(join(ROOT, "LICENSE"), join(staging, "LICENSE"));
  cpSync(new URL("client-readme.md", import.meta.url), join(staging, "README.md"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(staging, name), `${text}\n`);
  execFileSync("npm", ["pack", staging, "--pack-destination", ROOT, "--loglevel=warn"], { stdio: "inherit" });
} finally {
  rmSync(staging, { recursive: true, force: true });
}
