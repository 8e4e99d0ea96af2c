import { quoted } from "../protocol/quoting.js";
import { SUBCOMMANDS } from "./command-table.js";
import { isInstalled, licenses, requireInstalled, version } from "./installation.js";
import { columns, print, usageError } from "./output.js";
import { CONNECTION_FLAGS, TLS_SWITCH } from "./words.js";

const VERSION_WORDS = ["--version", "-V", "-v", "version"];
const HELP_WORDS = ["--help", "-h", "help"];

/** Words that other tools use for the same thing. */
const SYNONYMS = new Map([
  ["lock", "acquire"],
  ["unlock", "release"],
  ["list", "ls"],
  ["rm", "delete"],
  ["exec", "run"],
  ["start", "serve"],
  ["unfreeze", "thaw"],
]);

/** Finds the command among the words, and runs it with the rest. */
export async function dispatch(words: readonly string[]): Promise<number> {
  const rest = [...words];
  const leading = takeLeadingFlags(rest);
  if (rest[0] === "locks") rest.shift();
  leading.push(...takeLeadingFlags(rest));
  const name = rest.shift();

  if (name === undefined) {
    await print(overview(), "stderr");
    return 2;
  }
  if (VERSION_WORDS.includes(name)) {
    await print(version());
    return 0;
  }
  const notices = name === "--licenses" ? licenses() : undefined;
  if (notices !== undefined) {
    await print(notices);
    return 0;
  }
  if (HELP_WORDS.includes(name)) {
    const [topic] = rest;
    if (topic !== undefined && !HELP_WORDS.includes(topic)) return dispatch([topic, "--help"]);
    await print(overview());
    return 0;
  }
  const command = Object.hasOwn(SUBCOMMANDS, name) ? SUBCOMMANDS[name]?.[1] : undefined;
  if (!command) throw usageError(await unknownCommandMessage(name));
  requireInstalled(name);
  return command([...leading, ...rest]);
}

/** Flags that come before the command, as in `alias prod='cleat --endpoints ...'`. */
function takeLeadingFlags(words: string[]): string[] {
  const taken: string[] = [];
  for (;;) {
    const [, flag = "", value] = /^--([a-z-]+)(=.*)?$/s.exec(words[0] ?? "") ?? [];
    if (CONNECTION_FLAGS.some((known) => known === flag)) taken.push(...words.splice(0, value === undefined ? 2 : 1));
    else if (flag === "json" || flag === TLS_SWITCH) taken.push(...words.splice(0, 1));
    else return taken;
  }
}

async function unknownCommandMessage(name: string): Promise<string> {
  const { nearestWord } = await import("../protocol/suggest.js");
  const nearest = SYNONYMS.get(name) ?? nearestWord(name, [...Object.keys(SUBCOMMANDS), "locks", "help", "--version"]);
  const advice = nearest ? `Did you mean ${nearest}?` : "cleat --help lists them.";
  return `There is no command ${quoted(name)}. ${advice}`;
}

function overview(): string {
  const commands = Object.entries(SUBCOMMANDS)
    .filter(([name]) => isInstalled(name))
    .map(([name, [summary]]) => [name, summary]);
  return `Usage: cleat [locks] COMMAND NAME [TOKEN] [key=value ...]

Cleat is a highly available lock service.

Commands:
${columns(commands, "  ")}

Examples:
  cleat ${isInstalled("dev") ? "dev" : "status --endpoints 10.0.0.1:7777"}
  cleat run deploy -- ./deploy.sh
  TOKEN=$(cleat acquire db wait=5m ttl=1h)
  cleat release db "$TOKEN"

Exit codes: 0 yes, 1 no, 2 bad usage, 3 refused, 4 cluster unavailable.
cleat COMMAND --help lists a command's keys and flags, with examples.`;
}
