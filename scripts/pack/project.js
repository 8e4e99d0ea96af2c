import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** @typedef {{ name: string, version: string, license: string, engines?: object, dependencies?: object }} Manifest */

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** @type {(directory: string) => Manifest} */
export const manifestOf = (directory) => JSON.parse(readFileSync(join(directory, "package.json"), "utf8"));
