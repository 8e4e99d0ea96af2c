// Turns `key=value` pairs, from a command line, a query string or a form, into the input of a request.
import { BUILT_IN_NAMES, CUSTOM_PREFIX, READ_ONLY_NAMES } from "./context.js";
import { CleatError } from "./errors.js";
import { type CommandName, REQUESTS } from "./requests.js";
import { nearestWord, unknownKeyMessage } from "./suggest.js";

export type Pair = readonly [key: string, value: unknown];

const LISTS = ["names", "holding", "get_values"];

/** Sorts pairs into the command's own keys and, where it sets context, custom variables. */
export function pairsToInput(command: CommandName, pairs: Iterable<Pair>): Record<string, unknown> {
  const known = Object.keys(REQUESTS[command].entries);
  const input = new Map<string, unknown>();
  const variables = new Map<string, unknown>();
  for (const [key, value] of pairs) {
    const [table, entry] = known.includes(key) ? [input, key] : [variables, customKey(command, key, known)];
    const earlier = table.get(entry);
    if (earlier === undefined || earlier === value) table.set(entry, value);
    else if (table === input && LISTS.includes(key)) table.set(entry, [earlier, value].flat());
    else throw new CleatError("invalid", `${key.slice(0, 64)} is given twice, with different values.`);
  }
  const nested = input.get("context") ?? {};
  if (variables.size > 0 && typeof nested === "object" && !Array.isArray(nested)) {
    input.set("context", { ...nested, ...Object.fromEntries(variables) });
  }
  return Object.fromEntries(input);
}

function customKey(command: CommandName, key: string, known: readonly string[]): string {
  if (!known.includes("context")) throw new CleatError("invalid", unknownKeyMessage(key, known, command));
  if (key.startsWith(CUSTOM_PREFIX)) return key;
  const escape = `For a custom variable of that name, write ${CUSTOM_PREFIX}${key}=.`;
  if (READ_ONLY_NAMES.some((builtIn) => builtIn === key)) {
    throw new CleatError("invalid", `${key} is read-only. ${escape}`);
  }
  // Short keys are left out: `node` and `game` are names in their own right, not slips for `note` and `name`.
  // So are `state`, `stage` and `content`, beside `stale` and `context`.
  const candidates = [...known, ...BUILT_IN_NAMES].filter(
    (word) => (word.length > 4 || word === "ttl") && word !== "stale" && word !== "context",
  );
  const nearest = nearestWord(key, known, 0) ?? nearestWord(key, candidates, key.length > 7 ? 2 : 1);
  if (nearest === undefined) return key;
  throw new CleatError("invalid", `${command} has no key ${JSON.stringify(key)}. Did you mean ${nearest}? ${escape}`);
}
