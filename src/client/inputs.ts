// Between the client's options, validated requests, and the keys that a node takes.
import { CleatError } from "../protocol/errors.js";
import type { Variable } from "../protocol/fields.js";
import { type CommandName, type Request, REQUESTS } from "../protocol/requests.js";
import { unknownKeyMessage } from "../protocol/suggest.js";
import { parseRequest } from "../protocol/validate.js";

const DURATIONS = new Set(["wait", "timeout", "ttl", "lock_delay", "max_hold"]);
/** Options that the client acts on itself. */
const LOCAL = ["signal", "onQueued", "reentrant"];

const camelCase = (key: string): string => key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
const keyTables = new Map<CommandName, Map<string, string>>();

/** Each option's key. The key's own spelling works as an option too. */
function keysOf(command: CommandName): Map<string, string> {
  let table = keyTables.get(command);
  if (!table) {
    const keys = Object.keys(REQUESTS[command].entries);
    table = new Map([...keys.map((key) => [camelCase(key), key] as const), ...keys.map((key) => [key, key] as const)]);
    keyTables.set(command, table);
  }
  return table;
}

/** Validates a method's options, in which a number is milliseconds, together with the keys in `input`. */
export function toRequest<Name extends CommandName>(
  command: Name,
  input: Record<string, unknown>,
  options: object | undefined,
): Request<Name> {
  if (options !== undefined && (typeof options !== "object" || options === null)) {
    throw new CleatError("invalid", `The options of ${command} must be an object.`);
  }
  for (const [option, value] of options ? Object.entries(options as Record<string, unknown>) : []) {
    if (value === undefined || LOCAL.includes(option)) continue;
    const key = keysOf(command).get(option);
    if (key === undefined) {
      const known = Object.keys(REQUESTS[command].entries).map(camelCase);
      throw new CleatError("invalid", unknownKeyMessage(option, [...known, "signal"], command));
    }
    if (key === "until" && (value instanceof Date || typeof value === "number")) input[key] = Number(value) / 1000;
    else input[key] = DURATIONS.has(key) && typeof value === "number" ? toSeconds(value) : value;
  }
  return parseRequest(command, input);
}

export function toSeconds(ms: number): number | string {
  return ms === Infinity ? "forever" : ms / 1000;
}

/** Writes a validated request back as keys, in the one spelling that protobuf carries. */
export function toInput(request: object): object {
  const { wait, timeout, ttl, lock_delay, max_hold, until, context } = request as Record<string, unknown>;
  if ((wait ?? timeout ?? ttl ?? lock_delay ?? max_hold ?? until ?? context) === undefined) return request;
  const input: Record<string, unknown> = Object.assign({}, request as Record<string, unknown>);
  for (const key of DURATIONS) {
    const ms = input[key];
    if (typeof ms === "number") input[key] = ms === Infinity ? "forever" : `${ms}ms`;
  }
  if (typeof until === "number") input.until = (until / 1000).toFixed(3);
  if (context) {
    const pairs = (context as Variable[]).map(([name, json]) => [name, JSON.parse(json ?? "null") as unknown] as const);
    input.context = Object.fromEntries(pairs);
  }
  return input;
}
