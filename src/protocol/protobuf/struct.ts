// Between JSON and google.protobuf.Struct, as protobufjs spells it.
import type { Json } from "../context.js";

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

export function toStruct(object: Record<string, Json>): Struct {
  return { fields: Object.fromEntries(Object.entries(object).map(([key, value]) => [key, toValue(value)])) };
}

function toValue(value: Json): Value {
  if (value === null) return { nullValue: 0 };
  if (typeof value === "number") return { numberValue: value };
  if (typeof value === "string") return { stringValue: value };
  if (typeof value === "boolean") return { boolValue: value };
  return Array.isArray(value) ? { listValue: { values: value.map(toValue) } } : { structValue: toStruct(value) };
}

export function fromStruct(struct: unknown): Record<string, Json> {
  return Object.fromEntries(Object.entries((struct as Struct).fields).map(([key, value]) => [key, fromValue(value)]));
}

function fromValue(value: Value | null): Json {
  if (!value?.kind || value.kind === "nullValue") return null;
  if (value.kind === "structValue") return fromStruct(value.structValue);
  if (value.kind === "listValue") return value.listValue?.values.map(fromValue) ?? [];
  return value[value.kind] ?? null;
}
