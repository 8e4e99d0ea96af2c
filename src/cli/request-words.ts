// From a command's words to the input of its request.
import { CleatError } from "../protocol/errors.js";
import { type Pair, pairsToInput } from "../protocol/pairs.js";
import { type CommandName, type Input, REQUESTS } from "../protocol/requests.js";
import { unknownKeyMessage } from "../protocol/suggest.js";
import { parseRequest } from "../protocol/validate.js";
import { usageError } from "./output.js";
import { type Grammar, parseWords, type TextPair, type Words } from "./words.js";

/** Keys that are true or false, and so may be a bare flag. */
const SWITCHES = [
  ...["acquired", "admin_only", "force", "held", "if_held", "if_missing", "must_exist", "stale", "steal"],
  ...["generate_token", "get_token", "list_commands", "list_tokens", "release_on_failure"],
];

/** Keys whose value is an object, and so is typed as JSON. */
const OBJECTS = ["context", "claim"];

export function grammarOf(schema: { entries: object }): Grammar {
  const keys = Object.keys(schema.entries);
  return { keys, switches: SWITCHES.filter((key) => keys.includes(key)), startsWithName: true };
}

export function requestWords(command: CommandName, args: readonly string[]): Words {
  return parseWords(args, grammarOf(REQUESTS[command]));
}

/** Gives each positional word the next of `keys` that no pair has given. */
export function namePositionals(command: string, words: Words, keys: readonly string[]): TextPair[] {
  const open = keys.filter((key) => !words.pairs.some(([given]) => given === key));
  const named = [...words.positionals, ...(words.rest ?? [])].map((word, at): TextPair => {
    const key = open[at];
    if (key !== undefined) return [key, word];
    // The word is left out of the message: it may be a token.
    const takes = keys.map((known) => known.toUpperCase()).join(" and ");
    const more = command === "acquire" ? " For several locks at once, write names=b,c." : "";
    throw usageError(`Too many words: ${command} takes ${takes ? `${takes}, then ` : ""}key=value pairs.${more}`);
  });
  return [...named, ...words.pairs];
}

/** Throws `invalid` or `limit` for a bad request, before any connection is made. */
export function requestInput<Name extends CommandName>(command: Name, words: Words): Input<Name> {
  const positionals =
    command === "ls" ? ["prefix"] : ["name", "token"].filter((key) => key in REQUESTS[command].entries);
  const input = pairsToInput(command, namePositionals(command, words, positionals).map(decodeObject));
  if (command !== "ls") requireName(command, input);
  parseRequest(command, input);
  return input;
}

export function requireName(command: string, input: Record<string, unknown>): void {
  if (input.name === undefined) throw usageError(`${command} needs a lock's name. See cleat ${command} --help.`);
}

/** The same as `pairsToInput`, for commands that exist on the command line alone. */
export function knownPairs(
  command: string,
  pairs: readonly TextPair[],
  keys: readonly string[],
): Record<string, string> {
  const input = new Map<string, string>();
  for (const [key, value] of pairs) {
    const earlier = input.get(key) ?? value;
    if (!keys.includes(key)) throw new CleatError("invalid", unknownKeyMessage(key, keys, command));
    if (earlier !== value && key !== "names") throw usageError(`${key} is given twice, with different values.`);
    input.set(key, earlier === value ? value : `${earlier},${value}`);
  }
  return Object.fromEntries(input);
}

function decodeObject([key, value]: TextPair): Pair {
  if (!OBJECTS.includes(key)) return [key, value];
  try {
    const parsed: unknown = JSON.parse(value);
    return [key, typeof parsed === "object" && parsed !== null ? parsed : value];
  } catch {
    // Validation says what the key accepts.
    return [key, value];
  }
}
