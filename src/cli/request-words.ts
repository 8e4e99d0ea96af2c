// From a command's words to its request, and its help. Both follow from its keys.
import { type CommandName, DEFINITIONS, type Request } from "../protocol/commands.js";
import { CleatError } from "../protocol/errors.js";
import type { Keys } from "../protocol/fields.js";
import { type Pair, pairsToInput } from "../protocol/pairs.js";
import { unknownKeyMessage } from "../protocol/suggest.js";
import { parseRequest } from "../protocol/validate.js";
import { describeKeys, type Help } from "./help.js";
import { usageError } from "./output.js";
import { type Grammar, parseWords, type TextPair, type Words } from "./words.js";

export function grammarOf(fields: Keys): Grammar {
  const keys = Object.keys(fields);
  return { keys, switches: keys.filter((key) => fields[key]?.kind === "boolean"), startsWithName: true };
}

export function requestWords(command: CommandName, args: readonly string[]): Words {
  return parseWords(args, grammarOf(DEFINITIONS[command].keys));
}

const positionalsOf = (command: CommandName): string[] =>
  ["name", "token", "prefix"].filter((key) => key in DEFINITIONS[command].keys);

export function requestHelp(command: CommandName): Help {
  const { summary, keys, help = { about: summary, examples: [] } } = DEFINITIONS[command];
  const isUsual = (key: string): boolean => !keys[key]?.isOptional || help.needsToken === true;
  const words = positionalsOf(command).map((key) => (isUsual(key) ? key.toUpperCase() : `[${key.toUpperCase()}]`));
  return { ...help, usage: [command, ...words, "[key=value ...] [--json]"].join(" "), keys: describeKeys(keys) };
}

/** Gives each positional word the next of `keys` that no pair has given. */
function namePositionals(command: string, words: Words, keys: readonly string[]): TextPair[] {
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

export function requestInput(command: CommandName, words: Words): Record<string, unknown> {
  const { keys } = DEFINITIONS[command];
  const decode = ([key, value]: TextPair): Pair => [key, keys[key]?.kind === "object" ? decodeObject(value) : value];
  const input = pairsToInput(command, namePositionals(command, words, positionalsOf(command)).map(decode));
  if (keys.name && !keys.name.isOptional) requireName(command, input);
  return input;
}

/** Throws `invalid` or `limit` for a bad request, before any connection is made. */
export function readRequest<Name extends CommandName>(command: Name, words: Words): Request<Name> {
  return parseRequest(command, requestInput(command, words));
}

export function requireName(command: string, input: Record<string, unknown>): void {
  if (input.name === undefined) throw usageError(`${command} needs a lock's name. See cleat ${command} --help.`);
}

/**
 * Does the job of `requestInput` for the commands that exist only on the command line. Positional words fill the keys
 * in `positionals`, and any key that is not in `keys` is refused.
 */
export function readInput(
  command: string,
  words: Words,
  positionals: readonly string[] = [],
  keys: Keys | readonly string[] = positionals,
): Record<string, string> {
  const isNames = (given: typeof keys): given is readonly string[] => Array.isArray(given);
  const known = isNames(keys) ? keys : Object.keys(keys);
  const input = new Map<string, string>();
  for (const [key, value] of namePositionals(command, words, positionals)) {
    const earlier = input.get(key) ?? value;
    if (!known.includes(key)) throw new CleatError("invalid", unknownKeyMessage(key, known, command));
    const isList = !isNames(keys) && keys[key]?.kind === "list";
    if (earlier !== value && !isList) throw usageError(`${key} is given twice, with different values.`);
    input.set(key, earlier === value ? value : `${earlier},${value}`);
  }
  return Object.fromEntries(input);
}

function decodeObject(text: string): unknown {
  try {
    const parsed: unknown = JSON.parse(text);
    return typeof parsed === "object" && parsed !== null ? parsed : text;
  } catch {
    // Validation says what the key accepts.
    return text;
  }
}
