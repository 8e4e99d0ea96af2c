// The way from a caller's input to a validated request, and back to the keys that protobuf carries.
import * as v from "valibot";
import { DEFINITIONS, STREAM_KEYS } from "./commands.js";
import type { CommandName, Request, StreamCommandName, StreamRequest } from "./commands.js";
import { CleatError } from "./errors.js";
import { type Field, type Keys, OVER_LIMIT, Problem, schemaOf, type Values } from "./fields.js";
import { tooLarge } from "./limits.js";
import { unknownKeyMessage } from "./suggest.js";

type Parsed = Record<string, unknown>;

/** Throws `invalid` or `limit`, naming the key at fault. */
export function validate<Of extends Keys>(subject: string, keys: Of, input: unknown): Values<Of> {
  if (typeof input !== "object" || input === null || Array.isArray(input)) {
    throw new CleatError("invalid", `${subject} takes an object of keys.`);
  }
  const result = v.safeParse(parserOf(keys).schema, input, { abortEarly: true });
  if (result.success) return withoutAliases(keys, result.output as Parsed) as Values<Of>;
  const [issue] = result.issues;
  const key = issue.path?.map((step) => String(step.key)).join(".") ?? "";
  if (issue.type === "strict_object" && issue.path?.length === 1 && issue.path[0].origin === "key") {
    const known = Object.keys(keys);
    const message = known.includes(key) ? `${subject} needs ${key}.` : unknownKeyMessage(key, known, subject);
    throw new CleatError("invalid", message);
  }
  // The value is left out of the message: it may be a token in the wrong place.
  const message = `${key.slice(0, 64)} ${issue.message}.`;
  throw issue.message.startsWith(OVER_LIMIT) ? tooLarge(message) : new CleatError("invalid", message);
}

function withoutAliases(keys: Keys, parsed: Parsed): Parsed {
  for (const [key, { aliasOf }] of Object.entries(keys)) {
    if (aliasOf === undefined || parsed[key] === undefined) continue;
    if (parsed[aliasOf] !== undefined)
      throw new CleatError("invalid", `${key} is another name for ${aliasOf}; give one.`);
    parsed[aliasOf] = parsed[key];
    delete parsed[key];
  }
  return parsed;
}

interface Parser {
  readonly schema: v.GenericSchema;
  readonly fields: ReadonlyMap<string, Field>;
  readonly requiredCount: number;
}

const parsers = new WeakMap<Keys, Parser>();

function parserOf(keys: Keys): Parser {
  let parser = parsers.get(keys);
  if (parser) return parser;
  const requiredCount = Object.values(keys).filter(({ isOptional }) => !isOptional).length;
  parsers.set(keys, (parser = { schema: schemaOf(keys), fields: new Map(Object.entries(keys)), requiredCount }));
  return parser;
}

/**
 * Gives what `validate` would, or undefined if anything is wrong or unusual. valibot visits every key that a request may
 * have, and this only the few that it has.
 */
export function parseQuickly(keys: Keys, input: unknown): Parsed | undefined {
  if (typeof input !== "object" || input === null || Object.getPrototypeOf(input) !== Object.prototype) return;
  const { fields, requiredCount } = parserOf(keys);
  const output: Parsed = {};
  let missing = requiredCount;
  for (const key in input) {
    const field = fields.get(key);
    if (!field?.read || field.aliasOf) return;
    const value = field.read((input as Parsed)[key]);
    if (value instanceof Problem) return;
    if (!field.isOptional) missing -= 1;
    output[key] = value;
  }
  return missing === 0 ? output : undefined;
}

function parse(command: StreamCommandName, keys: Keys, input: unknown): object {
  const request = parseQuickly(keys, input) ?? validate(command, keys, input);
  const problem = DEFINITIONS[command].check?.(request);
  if (problem) throw new CleatError("invalid", problem);
  return request;
}

export function parseRequest<Name extends CommandName>(command: Name, input: unknown): Request<Name> {
  return parse(command, DEFINITIONS[command].keys, input) as Request<Name>;
}

export function parseStreamRequest<Name extends StreamCommandName>(command: Name, input: unknown): StreamRequest<Name> {
  return parse(command, STREAM_KEYS[command], input) as StreamRequest<Name>;
}

/** Writes a validated request back as keys, in the one spelling that protobuf carries. */
export function toWire(command: StreamCommandName, request: object): object {
  const { fields } = parserOf(STREAM_KEYS[command]);
  let input = request as Parsed;
  for (const key in request) {
    const field = fields.get(key);
    if (!field?.write || input[key] === undefined) continue;
    if (input === request) input = { ...request };
    input[key] = field.write(input[key]);
  }
  return input;
}
