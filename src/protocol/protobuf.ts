// Converts between protobuf messages and the plain objects that the rest of Cleat uses.
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";
import type { Json } from "./context.js";

export const PROTO_DIRECTORY = fileURLToPath(new URL("../../proto", import.meta.url));

export const root = new protobuf.Root().loadSync(`${PROTO_DIRECTORY}/cleat/v1/cleat.proto`, { keepCase: true });

export type Plain = Record<string, unknown>;
type Convert = (value: unknown) => unknown;

const STRUCT = ".google.protobuf.Struct";

/**
 * A request keeps only what was sent, for its schema to judge. A reply gets every field: null where it is optional or
 * a message, and otherwise protobuf's default.
 */
export function plainConverter(type: protobuf.Type, kind: "request" | "reply"): (message: unknown) => Plain {
  const fields = type.fieldsArray.map((field) => {
    field.resolve();
    const absent: unknown = field.partOf || field.resolvedType ? null : field.long ? 0 : field.typeDefault;
    return { name: field.name, repeated: field.repeated, convert: valueConverter(field, kind), absent };
  });
  const byName = new Map(fields.map((field) => [field.name, field]));
  if (kind === "request") {
    return (message) => {
      const plain: Plain = {};
      for (const name of Object.keys(message as Plain)) {
        const field = byName.get(name);
        const value = (message as Plain)[name];
        if (!field || (field.repeated && (value as unknown[]).length === 0)) continue;
        plain[name] = field.convert ? field.convert(value) : value;
      }
      return plain;
    };
  }
  const blank = Object.fromEntries(fields.map(({ name, absent }) => [name, absent]));
  return (message) => {
    const plain = { ...blank };
    for (const name of Object.keys(message as Plain)) {
      const convert = byName.get(name)?.convert;
      const value = (message as Plain)[name];
      plain[name] = convert ? convert(value) : value;
    }
    return plain;
  };
}

function valueConverter(field: protobuf.Field, kind: "request" | "reply"): Convert | undefined {
  const type = field.resolvedType;
  let convert: Convert | undefined;
  if (type instanceof protobuf.Type) convert = type.fullName === STRUCT ? fromStruct : plainConverter(type, kind);
  else if (field.long) convert = toNumber;
  return convert && field.repeated ? (values) => (values as unknown[]).map(convert) : convert;
}

export function toNumber(value: unknown): number {
  return typeof value === "number" ? value : (value as { toNumber(): number }).toNumber();
}

/** Plain objects encode as they are, but for `context`, which is a Struct wherever it appears. */
export function toMessage(plain: unknown): Plain {
  const { context } = plain as { context?: Record<string, Json> };
  return context ? { ...(plain as Plain), context: toStruct(context) } : (plain as Plain);
}

interface Struct {
  fields: Record<string, Value>;
}

interface Value {
  kind?: Exclude<keyof Value, "kind">;
  nullValue?: number;
  numberValue?: number;
  stringValue?: string;
  boolValue?: boolean;
  structValue?: Struct;
  listValue?: { values: Value[] };
}

function toStruct(object: Record<string, Json>): Struct {
  return { fields: Object.fromEntries(Object.entries(object).map(([key, value]) => [key, toValue(value)])) };
}

function toValue(value: Json): Value {
  if (value === null) return { nullValue: 0 };
  if (typeof value === "number") return { numberValue: value };
  if (typeof value === "string") return { stringValue: value };
  if (typeof value === "boolean") return { boolValue: value };
  return Array.isArray(value) ? { listValue: { values: value.map(toValue) } } : { structValue: toStruct(value) };
}

function fromStruct(struct: unknown): Record<string, Json> {
  return Object.fromEntries(Object.entries((struct as Struct).fields).map(([key, value]) => [key, fromValue(value)]));
}

function fromValue(value: Value | null): Json {
  if (!value?.kind || value.kind === "nullValue") return null;
  if (value.kind === "structValue") return fromStruct(value.structValue);
  if (value.kind === "listValue") return value.listValue?.values.map(fromValue) ?? [];
  return value[value.kind] ?? null;
}
