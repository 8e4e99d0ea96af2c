import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { manifestOf, ROOT } from "./project.js";

/** The ways from the command line into the code of a node. */
export const SERVER_ENTRIES = [
  "./commands/serve.js",
  "./commands/dev.js",
  "./commands/restore.js",
  "*/stopped-node.js",
];

/**
 * Makes one CommonJS file of a compiled module and all that it imports.
 *
 * @param {string} entry
 * @param {import("esbuild").BuildOptions} options
 * @returns {Promise<{ code: string, libraries: string[] }>} `libraries` are the directories of the packages in the code.
 */
export async function bundle(entry, options) {
  const { outputFiles, metafile, warnings } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    platform: "node",
    format: "cjs",
    target: "node20.19",
    legalComments: "none",
    ...options,
    metafile: true,
    write: false,
  });
  const [output] = outputFiles;
  if (!output || warnings.length > 0) throw new Error(`${entry} cannot be bundled cleanly.`);
  const paths = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const libraries = paths.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
  return { code: output.text, libraries };
}

/** @type {(libraries: string[]) => string} */
export const licensesOf = (libraries) => [...new Set(libraries)].sort().map(licenseOf).join("\n");

/** @type {(title: string, file: string) => string} */
export const licenseSection = (title, file) => `==== ${title} ====\n\n${readFileSync(file, "utf8").trim()}\n`;

/** @type {(library: string) => string} */
function licenseOf(library) {
  const directory = join(ROOT, library);
  const { name, version } = manifestOf(directory);
  const file = readdirSync(directory).find((each) => /^licen[cs]e/i.test(each));
  if (file === undefined) throw new Error(`${name} has no licence file to go with its bundled code.`);
  return licenseSection(`${name} ${version}`, join(directory, file));
}
