import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** @typedef {{ name: string, version: string, license: string, engines?: object }} Manifest */

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The client as CommonJS, with its types. Both packages hold it. */
export const COMMONJS = join(ROOT, "dist/commonjs");

/** @type {(directory: string) => Manifest} */
export const manifestOf = (directory) => JSON.parse(readFileSync(join(directory, "package.json"), "utf8"));
