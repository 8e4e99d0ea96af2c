// What bin/cleat.js runs, as dist/bin/main.cjs.
import { existsSync, readFileSync } from "node:fs";
import { bundleFor, bytecodePath, compileBundle } from "./bundles.js";

const bundle = `${__dirname}/${bundleFor(process.argv.slice(2))}.cjs`;
const bytecode = existsSync(bytecodePath(bundle)) ? readFileSync(bytecodePath(bundle)) : undefined;
const run = compileBundle(bundle, bytecode).runInThisContext() as (load: NodeJS.Require, directory: string) => void;
run(require, __dirname);
