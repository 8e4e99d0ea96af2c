// A step of the build: writes dist/commonjs, for those who require the package `cleat` and cannot load an ES module.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { copyDeclarations, writeCommonJs } from "./commonjs.js";
import { ROOT } from "./project.js";

const destination = join(ROOT, "dist/commonjs");

rmSync(destination, { recursive: true, force: true });
await writeCommonJs(destination, ["client", "compat"]);
// A node has native code and files of its own, so it stays an ES module, which Node itself can require.
copyDeclarations(destination, ["server"]);
writeFileSync(join(destination, "package.json"), '{ "type": "commonjs" }\n');
