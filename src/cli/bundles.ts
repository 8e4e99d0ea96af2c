// The command line's bundles in dist/bin, and their bytecode. Compiling one takes longer than most commands do.
import { readFileSync } from "node:fs";
import { Script } from "node:vm";

/** `caller` lacks the code of a node, and with it the commands that open a node's database. */
export type BundleName = "caller" | "whole";

/** Bytecode is for the very Node that made it. Any other compiles afresh. Delete it if you patch a bundle. */
export const bytecodePath = (bundle: string): string =>
  `${bundle}.${process.version}-${process.platform}-${process.arch}.bytecode`;

/** Its value is a function of `require` and `__dirname`. */
export function compileBundle(bundle: string, bytecode?: Buffer): Script {
  const source = `(function (require, __dirname) {${readFileSync(bundle, "utf8")}\n})`;
  return new Script(source, { filename: bundle, cachedData: bytecode });
}

const NODE_COMMANDS = ["serve", "dev", "restore", "backup"];

/** Errs towards `whole`, which has every command. */
export function bundleFor(words: readonly string[]): BundleName {
  const startsWithCommand = /^(?!locks$|help$)[a-z]/.test(words[0] ?? "");
  const candidates = startsWithCommand ? words.slice(0, 1) : words;
  return candidates.some((word) => NODE_COMMANDS.includes(word)) ? "whole" : "caller";
}
