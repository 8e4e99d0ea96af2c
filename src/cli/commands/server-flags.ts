import { type Command, CommanderError } from "commander";
import { print, usageError } from "../output.js";
import { shownFlag } from "../words.js";

/** Parses the flags of `serve` or `dev`. Returns false if it printed the help instead; throws `invalid` for a mistake. */
export async function parseServerFlags(command: Command, args: readonly string[]): Promise<boolean> {
  let help = "";
  command.exitOverride().configureOutput({
    writeOut: (text) => (help += text),
    writeErr: () => undefined,
    getOutHelpWidth: () => 120,
    getOutHasColors: () => false,
  });
  // Commander would quote an unknown `--flag=value` whole, and the value may be the peer secret.
  const words = args.flatMap((word) => {
    const [, name, value] = /^(--[\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
    return name === undefined ? word : [name.replaceAll("_", "-"), ...(value === undefined ? [] : [value])];
  });
  try {
    command.parse(words, { from: "user" });
    return true;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) {
      await print(help.trimEnd());
      return false;
    }
    const message = error.message
      .replace(/^error: /, "")
      .replace(/(?<=^unknown option )'(.*)'/s, (_, word: string) => `'${shownFlag(word)}'`)
      .replaceAll("\n", " ");
    throw usageError(`${message.replace(/\.$/, "")}. ${command.name()} --help lists the flags.`);
  }
}
