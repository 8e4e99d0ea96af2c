// Turns `key=value` pairs, from a command line, a query string or a form, into the input of a request.
import { type CommandName, DEFINITIONS } from "./commands.js";
import { BUILT_IN_NAMES, CUSTOM_PREFIX, READ_ONLY_NAMES } from "./context.js";
import { CleatError } from "./errors.js";
import { REQUEST_LIMITS, STATE_LIMITS, tooLarge } from "./limits.js";
import { nearestWord, unknownKeyMessage } from "./suggest.js";

export type Pair = readonly [key: string, value: unknown];

/** Looking for a misspelling is slow, and whoever sends more variables than this has not typed them. */
const KEYS_SPELL_CHECKED = 64;
/** No more than this many variables fit in a context, or items in a list. */
const MOST_VARIABLES = STATE_LIMITS.contextBytes / 2;
const MOST_ITEMS = REQUEST_LIMITS.valuesPerRead;

/** Sorts pairs into the command's own keys and, where it sets context, custom variables. */
export function pairsToInput(command: CommandName, pairs: Iterable<Pair>): Record<string, unknown> {
  const { keys } = DEFINITIONS[command];
  const input: Record<string, unknown> = {};
  let variables: Map<string, unknown> | undefined;
  for (const [key, value] of pairs) {
    if (Object.hasOwn(keys, key)) {
      input[key] = merged(key, input[key], value, keys[key]?.kind === "list");
    } else {
      checkCustomKey(command, key, (variables ??= new Map()).size);
      variables.set(key, merged(key, variables.get(key), value, false));
    }
  }
  const nested = input.context ?? {};
  if (variables && typeof nested === "object" && !Array.isArray(nested)) {
    input.context = { ...nested, ...Object.fromEntries(variables) };
  }
  return input;
}

function merged(key: string, earlier: unknown, value: unknown, isList: boolean): unknown {
  if (earlier === undefined || earlier === value) return value;
  if (isList) return joinItems(key, earlier, value);
  throw new CleatError("invalid", `${key.slice(0, 64)} is given twice, with different values.`);
}

function joinItems(key: string, earlier: unknown, value: unknown): unknown[] {
  const items = [earlier, value].flat();
  if (items.length > MOST_ITEMS) throw tooLarge(`${key} is over the limit of ${MOST_ITEMS} items.`);
  return items;
}

function checkCustomKey(command: CommandName, key: string, count: number): void {
  const known = Object.keys(DEFINITIONS[command].keys);
  if (!known.includes("context")) throw new CleatError("invalid", unknownKeyMessage(key, known, command));
  if (count >= MOST_VARIABLES) throw tooLarge(`context is over the limit of ${STATE_LIMITS.contextBytes} bytes.`);
  if (key.startsWith(CUSTOM_PREFIX)) return;
  const escape = `For a custom variable of that name, write ${CUSTOM_PREFIX}${key}=.`;
  if (READ_ONLY_NAMES.some((builtIn) => builtIn === key)) {
    throw new CleatError("invalid", `${key} is read-only. ${escape}`);
  }
  if (count >= KEYS_SPELL_CHECKED) return;
  // Short keys are left out: `node` and `game` are names in their own right, not slips for `note` and `name`.
  // So are `state`, `stage` and `content`, beside `stale` and `context`.
  const candidates = [...known, ...BUILT_IN_NAMES].filter(
    (word) => (word.length > 4 || word === "ttl") && word !== "stale" && word !== "context",
  );
  const nearest = nearestWord(key, known, 0) ?? nearestWord(key, candidates, key.length > 7 ? 2 : 1);
  if (nearest === undefined) return;
  throw new CleatError("invalid", `${command} has no key ${JSON.stringify(key)}. Did you mean ${nearest}? ${escape}`);
}
