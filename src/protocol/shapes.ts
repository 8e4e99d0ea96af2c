// Describes a reply once, for the compiler and for the OpenAPI document.

export type JsonSchema = Readonly<Record<string, unknown>>;

export interface Shape<Value = unknown> {
  readonly schema: JsonSchema;
  /** Never set. It carries the type. */
  readonly value?: [Value];
}

export type ValueOf<Of extends Shape> = NonNullable<Of["value"]>[0];

/** The shapes that `named` has given a name, by that name. */
export const NAMED_SCHEMAS: Record<string, JsonSchema> = {};

export const text: Shape<string> = { schema: { type: "string" } };
export const time: Shape<string> = { schema: { type: "string", format: "date-time" } };
export const integer: Shape<number> = { schema: { type: "integer", format: "int64" } };
export const boolean: Shape<boolean> = { schema: { type: "boolean" } };

export function word<const Word extends string>(...words: Word[]): Shape<Word> {
  return { schema: { type: "string", enum: words } };
}

export function array<Item>(item: Shape<Item>): Shape<readonly Item[]> {
  return { schema: { type: "array", items: item.schema } };
}

export function nullable<Value>({ schema }: Shape<Value>): Shape<Value | null> {
  return { schema: { anyOf: [schema, { type: "null" }] } };
}

export function object<Fields extends Record<string, Shape>>(
  fields: Fields,
  required = Object.keys(fields),
): Shape<{ readonly [Key in keyof Fields]: ValueOf<Fields[Key]> }> {
  const properties = Object.fromEntries(Object.entries(fields).map(([key, { schema }]) => [key, schema]));
  return { schema: { type: "object", properties, required } };
}

export function named<Value>(name: string, { schema }: Shape<Value>): Shape<Value> {
  NAMED_SCHEMAS[name] = schema;
  return { schema: { $ref: `#/components/schemas/${name}` } };
}
