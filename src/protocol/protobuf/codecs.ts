// Compiles each message of the .proto file, on first use, into functions between its bytes and the plain objects that
// the rest of Cleat uses. protobufjs's own codecs give message objects, which would each have to be copied, and they
// write in two passes; that was a quarter of a busy leader's work. The source that is compiled comes from the schema alone.
import { fileURLToPath } from "node:url";
import protobuf from "protobufjs";
import type { Json } from "../context.js";
import { REQUEST_LIMITS } from "../limits.js";
import type { Reader } from "./reader.js";
import { readStruct, writeStruct } from "./struct.js";
import type { Writer } from "./writer.js";

export const PROTO_DIRECTORY = fileURLToPath(new URL("../../../proto", import.meta.url));

export const root = new protobuf.Root().loadSync(`${PROTO_DIRECTORY}/cleat/v1/cleat.proto`, { keepCase: true });

export interface Codec {
  readonly read: (reader: Reader, end: number) => unknown;
  readonly write: (writer: Writer, value: unknown) => void;
}

/**
 * A request is read with only what was sent, for its schema to judge. That includes a key for a field that is not known
 * here, since it may be a condition. A reply gets every field: null where it is optional or a message, and otherwise
 * protobuf's default.
 */
export type Kind = "request" | "reply";

export const VARINT = 0;
export const DELIMITED = 2;
export const tagOf = (fieldId: number, wireType: number): number => fieldId * 8 + wireType;
export const unknownKey = (tag: number): string => `field ${Math.floor(tag / 8)}`;

/** The scalar types that the schema uses, each with its method of `Reader` and `Writer`. */
const SCALARS: Record<string, { method: string; wireType: number; empty: string } | undefined> = {
  int32: { method: "int64", wireType: VARINT, empty: "0" },
  int64: { method: "int64", wireType: VARINT, empty: "0" },
  bool: { method: "bool", wireType: VARINT, empty: "false" },
  string: { method: "text", wireType: DELIMITED, empty: '""' },
  bytes: { method: "buffer", wireType: DELIMITED, empty: "Buffer.alloc(0)" },
};

/** A request's list is cut here, past what any schema allows, so that refusing it is quick. */
const MOST_ITEMS = REQUEST_LIMITS.valuesPerRead + 1;

const compiled = new Map<string, Codec>();

export function codecOf(typeName: string, kind: Kind): Codec {
  const key = `${kind} ${typeName}`;
  let codec = compiled.get(key);
  if (!codec) compiled.set(key, (codec = compile(root.lookupType(typeName), kind)));
  return codec;
}

function compile(type: protobuf.Type, kind: Kind): Codec {
  const fields = type.fieldsArray.map((field) => ({ field, scalar: SCALARS[field.type], id: field.id }));
  const nested = fields.filter(({ scalar }) => !scalar);
  const blanks = fields.map(({ field, scalar }) => {
    return `${field.name}: ${field.repeated ? "[]" : field.partOf || !scalar ? "null" : scalar.empty}`;
  });
  const source = `return {
    read(reader, end) {
      const message = { ${kind === "reply" ? blanks.join(", ") : ""} };
      let unknownTag = 0;
      while (reader.at < end) {
        const tag = reader.int64();
        switch (tag) {
          ${fields.map(({ field }) => readingOf(field, kind)).join("\n")}
          default: reader.skip(unknownTag = tag);
        }
      }
      reader.expectAt(end);
      ${kind === "request" ? "if (unknownTag) message[unknownKey(unknownTag)] = true;" : ""}
      return message;
    },
    write(writer, message) {
      ${fields.map(({ field }) => writingOf(field)).join("\n")}
    },
  };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- see the top of this file
  const link = new Function("unknownKey", ...nested.map(({ id }) => `codec${id}`), source) as (
    name: typeof unknownKey,
    ...codecs: Codec[]
  ) => Codec;
  return link(
    unknownKey,
    ...nested.map(({ field }) => (field.type === STRUCT ? structCodec : codecOf(field.type, kind))),
  );
}

/** The cases of the `switch` that read a field. */
function readingOf({ id, name, type, repeated }: protobuf.Field, kind: Kind): string {
  const scalar = SCALARS[type];
  const value = scalar ? `reader.${scalar.method}()` : `codec${id}.read(reader, reader.endOfValue())`;
  const cut = kind === "request" ? `> ${MOST_ITEMS} && message.${name}.pop()` : "";
  const store = repeated ? `(message.${name} ??= []).push(${value}) ${cut};` : `message.${name} = ${value};`;
  const single = `case ${tagOf(id, scalar?.wireType ?? DELIMITED)}: ${store} break;`;
  if (!repeated || scalar?.wireType !== VARINT) return single;
  return `${single}
    case ${tagOf(id, DELIMITED)}: {
      const listEnd = reader.endOfValue();
      while (reader.at < listEnd) ${store}
      reader.expectAt(listEnd);
      break;
    }`;
}

/** The statement that writes a field, unless it is absent or has the value that its absence means. */
function writingOf({ id, name, type, repeated, partOf }: protobuf.Field): string {
  const scalar = SCALARS[type];
  const delimited = (body: string): string =>
    `{ writer.int64(${tagOf(id, DELIMITED)}); const start = writer.beginValue(); ${body} writer.endValue(start); }`;
  const one = (value: string): string =>
    scalar
      ? `{ writer.int64(${tagOf(id, scalar.wireType)}); writer.${scalar.method}(${value}); }`
      : delimited(`codec${id}.write(writer, ${value});`);
  const value = `message.${name}`;
  if (!repeated) return `if (${partOf ? `${value} != null` : value}) ${one(value)}`;
  const each = `for (let at = 0; at < ${value}.length; at++)`;
  const isPacked = scalar?.wireType === VARINT;
  const all = isPacked ? delimited(`${each} writer.${scalar.method}(${value}[at]);`) : `${each} ${one(`${value}[at]`)}`;
  return `if (${value}?.length) ${all}`;
}

const STRUCT = "google.protobuf.Struct";

const structCodec: Codec = {
  read: readStruct,
  write: (writer, value) => writeStruct(writer, value as Record<string, Json>),
};
