import { type Command, CommanderError } from "commander";
import { print, usageError } from "../output.js";

/** Parses the flags of `serve` or `dev`. Returns false if it printed the help instead; throws `invalid` for a mistake. */
export async function parseServerFlags(command: Command, args: readonly string[]): Promise<boolean> {
  let help = "";
  command.exitOverride().configureOutput({
    writeOut: (text) => (help += text),
    writeErr: () => undefined,
    getOutHelpWidth: () => 120,
    getOutHasColors: () => false,
  });
  try {
    command.parse(args, { from: "user" });
    return true;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) {
      await print(help.trimEnd());
      return false;
    }
    // What follows the = of a misspelt flag may be the peer secret.
    const message = error.message.replace(/^error: |(?<='--[\w-]+)=.*(?=')/g, "").replaceAll("\n", " ");
    throw usageError(`${message.replace(/\.$/, "")}. ${command.name()} --help lists the flags.`);
  }
}
