// Makes cleat-PLATFORM-ARCH, in the project's root or in the directory that the argument names. It is a copy of the
// Node that runs this, with the command line inside: one of Node's single executable applications.
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, copyFileSync, existsSync, mkdtempSync, readFileSync } from "node:fs";
import { renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { bundle, licenseSection, licensesOf, SERVER_ENTRIES } from "./bundle.js";
import { manifestOf, ROOT } from "./project.js";

/** postject sets this mark in the copy, to tell Node that it has a program inside. */
const FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";
const POSTJECT = fileURLToPath(import.meta.resolve("postject/dist/cli.js"));
/** Where Node's own archives keep its licence, and where packages for Linux do, from the directory above `bin`. */
const NODE_LICENSES = ["LICENSE", "share/doc/nodejs/LICENSE", "share/licenses/nodejs/LICENSE"];

const { version } = manifestOf(ROOT);

/** @type {(...args: string[]) => void} */
const runNode = (...args) => void execFileSync(process.execPath, args, { stdio: "pipe" });

/** @type {(...args: string[]) => void} */
function codesign(...args) {
  if (process.platform === "darwin") execFileSync("codesign", args, { stdio: "pipe" });
}

/** @type {() => string} */
function nodeLicense() {
  const title = `Node.js ${process.version}`;
  const file = NODE_LICENSES.map((path) => join(dirname(process.execPath), "..", path)).find(existsSync);
  if (file !== undefined) return licenseSection(title, file);
  console.error("This Node's LICENSE was not found, so the executable only links to it. Pass it on with the file.");
  return `==== ${title} ====\n\nhttps://github.com/nodejs/node/blob/${process.version}/LICENSE\n`;
}

/**
 * Writes the program and its assets as the one resource that Node looks for.
 *
 * @type {(directory: string) => Promise<string>}
 */
async function writeResource(directory) {
  const { code, libraries } = await bundle("dist/cli/executable-main.js", {
    // src/cli/installation.ts refuses these before they would be loaded.
    external: SERVER_ENTRIES,
    // Only the npm package looks for files beside its modules.
    define: { "import.meta.url": "undefined" },
  });
  /** @type {(name: string, text: string) => string} */
  const write = (name, text) => {
    writeFileSync(join(directory, name), text);
    return name;
  };
  const own = licenseSection(`Cleat ${version}`, join(ROOT, "LICENSE"));
  const config = {
    main: write("cleat.js", code),
    assets: {
      version: write("version", version),
      licenses: write("licenses", [own, licensesOf(libraries), nodeLicense()].join("\n")),
    },
    output: "resource",
    disableExperimentalSEAWarning: true,
    execArgvExtension: "none",
  };
  // The names are relative, since the main file's stays in the executable.
  const args = ["--experimental-sea-config", write("config.json", JSON.stringify(config))];
  execFileSync(process.execPath, args, { cwd: directory, stdio: "pipe" });
  return join(directory, config.output);
}

/** @type {(file: string) => boolean} */
function runsDespiteNodeOptions(file) {
  codesign("--force", "--sign", "-", file);
  const env = { ...process.env, NODE_OPTIONS: "--require ./meant-for-the-command.js" };
  return spawnSync(file, ["--version"], { env, encoding: "utf8" }).stdout === `${version}\n`;
}

/**
 * NODE_OPTIONS is for the command that `cleat run` starts, and an agent that it names would crash the executable.
 * A Node without `execArgvExtension` has no way to ignore it, so the copy is made to ask for another variable.
 *
 * @type {(file: string) => void}
 */
function renameNodeOptions(file) {
  const bytes = readFileSync(file);
  // The linker may have kept the name only as the end of a message.
  for (const before of ["\0", " "]) {
    const old = `${before}NODE_OPTIONS\0`;
    for (let at = bytes.indexOf(old); at >= 0; at = bytes.indexOf(old, at)) bytes.write("CLEAT_NODEJS", at + 1);
  }
  writeFileSync(file, bytes);
}

/** @type {(file: string, resource: string) => void} */
function assemble(file, resource) {
  copyFileSync(process.execPath, file);
  chmodSync(file, 0o755);
  codesign("--remove-signature", file);
  runNode(POSTJECT, file, "NODE_SEA_BLOB", resource, "--sentinel-fuse", FUSE, "--macho-segment-name", "NODE_SEA");
  if (runsDespiteNodeOptions(file)) return;
  renameNodeOptions(file);
  if (!runsDespiteNodeOptions(file)) throw new Error(`The executable made from Node ${process.version} does not run.`);
}

if (process.platform === "win32" || !readFileSync(process.execPath).includes(FUSE)) {
  console.error(
    `${process.execPath} cannot be made into the executable. That takes a Node for Linux or macOS that is one file, ` +
      "as those from nodejs.org are, and not one that loads libnode.",
  );
  process.exit(1);
}

const target = resolve(process.argv[2] ?? ROOT, `cleat-${process.platform}-${process.arch}`);
// A rename replaces even an executable that is running, and leaves no broken one behind.
const unfinished = `${target}.unfinished`;
const staging = mkdtempSync(join(tmpdir(), "cleat-executable-"));
try {
  assemble(unfinished, await writeResource(staging));
  renameSync(unfinished, target);
} finally {
  for (const path of [staging, unfinished]) rmSync(path, { recursive: true, force: true });
}
console.log(target);
