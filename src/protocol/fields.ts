// The kinds of value that requests are made of. Each accepts its JSON form and the text that a shell or a form sends.
import * as v from "valibot";
import { BUILT_IN_NAMES, type Json, READ_ONLY_NAMES, variableName } from "./context.js";
import { parseDuration, parseInstant, wholeMs } from "./durations.js";
import { REQUEST_LIMITS, STATE_LIMITS } from "./limits.js";

/** Starts the message of an issue that is a `limit` error rather than an `invalid` one. */
export const OVER_LIMIT = "is over the limit of";

export class Problem {
  constructor(readonly message: string) {}
}

/** Milliseconds, as a program gives them. A bare number, from JSON or a shell, is seconds. */
export class Millis {
  constructor(readonly ms: number) {}
}

export type FieldKind = "text" | "boolean" | "integer" | "duration" | "instant" | "list" | "object";

export interface Field<Value = unknown, Option = Value> {
  readonly kind: FieldKind;
  /** @internal */
  readonly schema: v.GenericSchema;
  /** Gives what the schema would, at a fraction of the cost. Only the schema words a problem well. */
  readonly read?: (input: unknown) => unknown;
  /** Spells a value as protobuf carries it, where that is not the value itself. */
  write?(value: Value): unknown;
  /** What OpenAPI says of the value beyond its kind, as JSON Schema. */
  readonly bounds?: object;
  /** The keys of an object that has fixed ones. */
  readonly keys?: Keys;
  /** What the key means, for help texts and the OpenAPI document. */
  readonly about?: string | undefined;
  readonly isOptional?: boolean;
  /** The version of the lock rules that brought the key to a write, if later than 1. */
  readonly since?: number | undefined;
  /** The key under which a validated request has this one's value. */
  readonly aliasOf?: string;
  /** Never set. They are the types of the validated value, and of the client's option. */
  readonly types?: { readonly value: Value; readonly option: Option };
}

export type Keys = Readonly<Record<string, Field>>;

type Given<Of extends Keys> = { [Key in keyof Of]: Of[Key] extends { isOptional: true } ? never : Key }[keyof Of];
type Aliases<Of extends Keys> = { [Key in keyof Of]: Of[Key] extends { aliasOf: string } ? Key : never }[keyof Of];

/** The keys' validated values, or their types as the client's options. */
export type Values<Of extends Keys, As extends "value" | "option" = "value"> = {
  [Key in Given<Of>]: NonNullable<Of[Key]["types"]>[As];
} & { [Key in Exclude<keyof Of, Given<Of> | Aliases<Of>>]?: NonNullable<Of[Key]["types"]>[As] };

/** It has a name because the client's declarations would otherwise spell it out for every key. */
export type OptionalField<Value, Option> = Field<Value, Option> & { isOptional: true };

export function optional<Value, Option>(
  field: Field<Value, Option>,
  about?: string,
  { since }: { since?: number } = {},
): OptionalField<Value, Option> {
  return { ...field, about, since, isOptional: true };
}

export function alias(aliasOf: string, field: Field): Field & { isOptional: true; aliasOf: string } {
  return { ...optional(field, `The same as ${aliasOf}`), aliasOf };
}

/** @internal */
export function schemaOf(keys: Keys, problem?: string): v.GenericSchema {
  const entries = Object.entries(keys).map(([key, { schema, isOptional }]) => {
    return [key, isOptional ? v.optional(schema) : schema] as const;
  });
  return v.strictObject(Object.fromEntries(entries), problem);
}

const MISSHAPEN = new Problem("has the wrong type");

function field<Input, Value>(
  kind: FieldKind,
  shape: v.GenericSchema<Input>,
  read: (input: Input) => Value | Problem,
  write?: (value: Value) => unknown,
): Field<Value, never> {
  const schema = v.pipe(
    shape,
    v.rawTransform<Input, Value>(({ dataset, addIssue, NEVER }) => {
      const output = read(dataset.value);
      if (!(output instanceof Problem)) return output;
      addIssue({ message: output.message });
      return NEVER;
    }),
  );
  const takesText = v.is(shape, "");
  const fits = (input: unknown): input is Input => (typeof input === "string" ? takesText : v.is(shape, input));
  return { kind, schema, read: (input) => (fits(input) ? read(input) : MISSHAPEN), write };
}

function readText(value: string): string | Problem {
  if (!value.isWellFormed()) return new Problem("must be well-formed Unicode");
  const fits = value.length * 3 <= REQUEST_LIMITS.textBytes || Buffer.byteLength(value) <= REQUEST_LIMITS.textBytes;
  return fits ? value : new Problem(`${OVER_LIMIT} ${REQUEST_LIMITS.textBytes} bytes`);
}

const readName = (value: string): string | Problem =>
  value === "" ? new Problem("must not be empty") : readText(value);

export function textThat(read: (value: string) => string | Problem, bounds?: object): Field<string> {
  return { ...field("text", v.string("must be text"), read), bounds };
}

export const text = textThat(readText);
export const name = textThat(readName);
/** A token that a caller presents. Space around it comes from a file or a copy, and is never part of one. */
export const token = textThat((value) => readText(value.trim()));
/** A token or an id that a caller makes up. */
export const secret = textThat((value) =>
  /^[0-9a-f]{32,64}$/.test(value) ? value : new Problem("must be 32 to 64 random hex digits, in lower case"),
);

const BOOLEAN = "must be true or false (or yes, no, 1, 0)";
export const boolean: Field<boolean> = field(
  "boolean",
  v.union([v.boolean(), v.string(), v.number()], BOOLEAN),
  (value) => {
    if (typeof value === "boolean") return value;
    const word = String(value).trim().toLowerCase();
    if (word === "true" || word === "yes" || word === "1") return true;
    return word === "false" || word === "no" || word === "0" ? false : new Problem(BOOLEAN);
  },
);

export function integer(min: number, max: number, { isLimit = false } = {}): Field<number> {
  const expected = `must be a whole number from ${min} to ${max}`;
  return field("integer", v.union([v.number(), v.string()], expected), (value) => {
    const number = typeof value === "number" ? value : /^\s*-?\d+\s*$/.test(value) ? Number(value) : NaN;
    if (isLimit && number > max) return new Problem(`${OVER_LIMIT} ${max}`);
    // Adding zero turns -0 into 0, as storing it would.
    return Number.isInteger(number) && number >= min && number <= max ? number + 0 : new Problem(expected);
  });
}

const time = (problem: string): v.GenericSchema<string | number | Millis> =>
  v.union([v.instance(Millis), v.string(), v.number()], problem);

/** A duration in milliseconds. `forever` is Infinity. */
export function duration(allow: { zero?: boolean; forever?: boolean }): Field<number, number | string> {
  const kind = allow.zero ? "a duration" : "a duration above zero";
  const expected = `must be ${kind}, such as 500ms, 10s, 1h30m or 2d${allow.forever ? ", or forever" : ""}`;
  const read = (value: string | number | Millis): number | Problem => {
    const ms = value instanceof Millis ? wholeMs(value.ms) : parseDuration(value);
    if (ms === undefined || (ms === 0 && !allow.zero)) return new Problem(expected);
    if (ms === Infinity) return allow.forever ? ms : new Problem(expected);
    return ms > REQUEST_LIMITS.durationMs ? new Problem(`${OVER_LIMIT} 10 years`) : ms;
  };
  return field("duration", time(expected), read, (ms) => (ms === Infinity ? "forever" : `${ms}ms`));
}

const INSTANT = "must be a time with a zone, such as 2030-04-20T08:00:00Z, or epoch seconds";
/** A wall-clock time in epoch milliseconds. */
export const instant: Field<number, Date | string | number> = field(
  "instant",
  time(INSTANT),
  (value) => parseInstant(value instanceof Millis ? value.ms / 1000 : value) ?? new Problem(INSTANT),
  (ms) => (ms / 1000).toFixed(3),
);

export function oneOf<const Word extends string>(...words: Word[]): Field<Word> {
  const expected = `must be ${words.join(" or ")}`;
  return field("text", v.string(expected), (value) => {
    const plain = value.trim().toLowerCase();
    return words.find((word) => word === plain) ?? new Problem(expected);
  });
}

/** An array, or text with commas between the items. */
export function list(maxItems: number): Field<string[], readonly string[]> {
  return field("list", v.union([v.array(v.string()), v.string()], "must be a list of text"), (value) => {
    const items = typeof value === "string" ? value.split(",").flatMap((item) => item.trim() || []) : value;
    if (items.length > maxItems) return new Problem(`${OVER_LIMIT} ${maxItems} items`);
    return items.map(readName).find((item) => item instanceof Problem) ?? items;
  });
}

export function object<Of extends Keys>(keys: Of, problem: string): Field<Values<Of>, Values<Of, "option">> {
  return { kind: "object", schema: schemaOf(keys, problem), keys };
}

/** A custom variable and its value as JSON text, or null to remove it. */
export type Variable = [name: string, json: string | null];

const isObject = (value: unknown): boolean => typeof value === "object" && value !== null && !Array.isArray(value);

export const variables: Field<Variable[], Record<string, Json>> = field(
  "object",
  v.custom<Record<string, Json>>(isObject, "must be an object of variables"),
  readVariables,
  (pairs) => Object.fromEntries(pairs.map(([name, json]) => [name, JSON.parse(json ?? "null") as unknown])),
);

function readVariables(values: Record<string, Json>): Variable[] | Problem {
  const pairs: Variable[] = [];
  // Each value takes a byte at least, so the walk through a far larger request ends early.
  const room = { values: STATE_LIMITS.contextBytes };
  let bytes = 0;
  for (const key of Object.keys(values)) {
    const value = values[key];
    const problem = checkVariableName(key) ?? checkJson(value, 0, room);
    if (problem) return problem;
    const [name, json] = [variableName(key), value === null ? null : JSON.stringify(value)];
    bytes += Buffer.byteLength(name) + Buffer.byteLength(json ?? "");
    if (bytes > STATE_LIMITS.contextBytes) return CONTEXT_TOO_LARGE;
    pairs.push([name, json]);
  }
  return pairs;
}

const CONTEXT_TOO_LARGE = new Problem(`${OVER_LIMIT} ${STATE_LIMITS.contextBytes} bytes`);

function checkVariableName(key: string): Problem | undefined {
  if (BUILT_IN_NAMES.includes(key)) {
    const readOnly = READ_ONLY_NAMES.some((builtIn) => builtIn === key);
    return new Problem(`cannot set ${key}, which is ${readOnly ? "read-only" : "built in: give it beside context"}`);
  }
  const bare = variableName(key);
  if (bare === "" || bare === "__proto__") return new Problem(`cannot hold a variable named "${bare}"`);
  const checked = readText(bare);
  return checked instanceof Problem ? new Problem(`${checked.message} in a variable's name`) : undefined;
}

function checkJson(value: unknown, depth: number, room: { values: number }): Problem | undefined {
  if (--room.values < 0) return CONTEXT_TOO_LARGE;
  if (value === null || typeof value === "boolean" || Number.isFinite(value)) return undefined;
  if (typeof value === "string") return value.isWellFormed() ? undefined : new Problem("must be well-formed Unicode");
  if (typeof value !== "object") return new Problem("must hold JSON values only");
  if (depth >= REQUEST_LIMITS.contextDepth) return new Problem(`${OVER_LIMIT} ${depth} levels of nesting`);
  const keys = Array.isArray(value) ? [] : Object.keys(value);
  if (keys.includes("__proto__")) return new Problem('cannot hold a key named "__proto__"');
  if (!keys.every((key) => key.isWellFormed())) return new Problem("must be well-formed Unicode");
  const items: unknown[] = Array.isArray(value) ? value : Object.values(value);
  for (let at = 0; at < items.length; at++) {
    // A hole in an array is written as null.
    const problem = checkJson(at in items ? items[at] : null, depth + 1, room);
    if (problem) return problem;
  }
  return undefined;
}
