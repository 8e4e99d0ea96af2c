// Turns a .proto file into TypeScript: for each message a type, a reader and a writer, and for each service its methods.
// The readers give the plain objects that the rest of Cleat uses, and the writers take them, so nothing is copied.
import protobuf from "protobufjs";

/**
 * A request is read with only what was sent, for validation to judge. That includes a key for a field that is not known
 * here, since it may be a condition. A reply gets every field: null where it is optional or a message, and otherwise
 * protobuf's default.
 */
type Kind = "request" | "reply";

const [VARINT, DELIMITED] = [0, 2];
const tagOf = ({ id }: protobuf.Field, wireType: number): number => id * 8 + wireType;

/** The scalar types that the schemas use, each with its method of `Reader` and `Writer`. */
const SCALARS: Record<string, { type: string; method: string; wireType: number; empty: string } | undefined> = {
  int32: { type: "number", method: "int64", wireType: VARINT, empty: "0" },
  int64: { type: "number", method: "int64", wireType: VARINT, empty: "0" },
  bool: { type: "boolean", method: "bool", wireType: VARINT, empty: "false" },
  string: { type: "string", method: "text", wireType: DELIMITED, empty: '""' },
  bytes: { type: "Buffer", method: "buffer", wireType: DELIMITED, empty: "Buffer.alloc(0)" },
};

/** The stream's messages with a case for each command. The case's name becomes `command`, and its value this key. */
const PAYLOAD_KEYS: Record<string, string | undefined> = { Call: "input", Answer: "reply" };

const IMPORTS = `import { call, method, MOST_ITEMS, unknownKey } from "../protobuf/methods.js";
import type { Reader } from "../protobuf/reader.js";
import { readStruct, type Struct, writeStruct } from "../protobuf/struct.js";
import type { Writer } from "../protobuf/writer.js";`;

export function codecsOf(path: string, packageName: string, requests: Kind): string {
  const root = new protobuf.Root().loadSync(path, { keepCase: true });
  root.resolveAll();
  const messages = new Map<string, string>();
  /** Generates the message if it is new, and returns its name. */
  const use = (typeName: string, kind: Kind): string => {
    if (typeName === "google.protobuf.Struct") return "Struct";
    const name = typeName === "Empty" && kind === "request" ? "EmptyRequest" : typeName;
    const type = root.lookupType(`${packageName}.${typeName}`);
    if (!messages.has(`${kind} ${name}`)) messages.set(`${kind} ${name}`, new Message(name, type, kind, use).source);
    return name;
  };
  const { nestedArray } = root.lookup(packageName) as protobuf.Namespace;
  const services = nestedArray.filter((each) => each instanceof protobuf.Service);
  const definitions = services.map(({ name, methodsArray }) => {
    const methods = methodsArray.map((rpc) => {
      const [request, reply] = [use(rpc.requestType, requests), use(rpc.responseType, "reply")];
      return `  ${rpc.name}: /* @__PURE__ */ method<${request}, ${reply}>("/${packageName}.${name}/${rpc.name}",
    { read: read${request}, write: write${request}, isStream: ${rpc.requestStream ?? false} },
    { read: read${reply}, write: write${reply}, isStream: ${rpc.responseStream ?? false} }),`;
    });
    // A bundle of the client takes only these, and so leaves out the codecs that only a node needs.
    const calls = methodsArray.map((rpc) => {
      const [request, reply] = [use(rpc.requestType, requests), use(rpc.responseType, "reply")];
      const args = `"/${packageName}.${name}/${rpc.name}", write${request}, read${reply}`;
      return `  ${rpc.name}: /* @__PURE__ */ call<${request}, ${reply}>(${args}),`;
    });
    const table = (suffix: string, rows: string[]): string =>
      `export const ${name.toUpperCase()}_${suffix} = {\n${rows.join("\n")}\n};`;
    return `${table("SERVICE", methods)}\n\n${table("CALLS", calls)}`;
  });
  return `${[IMPORTS, ...messages.values(), ...definitions].join("\n\n")}\n`;
}

class Message {
  readonly #name: string;
  readonly #kind: Kind;
  readonly #use: (typeName: string, kind: Kind) => string;
  readonly #payloadKey: string | undefined;
  readonly #cases: protobuf.Field[];
  readonly #fields: protobuf.Field[];

  constructor(name: string, type: protobuf.Type, kind: Kind, use: (typeName: string, kind: Kind) => string) {
    this.#name = name;
    this.#kind = kind;
    this.#use = use;
    this.#payloadKey = PAYLOAD_KEYS[name];
    this.#cases = type.fieldsArray.filter((field) => this.#payloadKey && field.partOf && field.name !== "error");
    this.#fields = type.fieldsArray.filter((field) => !this.#cases.includes(field));
  }

  get source(): string {
    const name = this.#name;
    const payloadKey = this.#payloadKey;
    const fields = this.#fields;
    const cases = this.#cases;
    const members = fields.map((field) => {
      const [blank, type] = [this.#blankOf(field), this.#typeOf(field) + (field.repeated ? "[]" : "")];
      return `${this.#keyOf(field)}${blank ? "" : "?"}: ${type}${blank === "null" ? " | null" : ""};`;
    });
    if (payloadKey) {
      members.push(`command?: ${cases.map((field) => `"${field.name}"`).join(" | ")};`);
      members.push(`${payloadKey}?: ${[...new Set(cases.map((field) => this.#typeOf(field)))].join(" | ")};`);
    }
    const blanks = fields.filter((field) => this.#blankOf(field));
    const readCases = cases.map((field) => {
      const store = `message.command = "${field.name}"; message.${payloadKey} = ${this.#reading(field)};`;
      return `case ${tagOf(field, DELIMITED)}: ${store} break;`;
    });
    const writeCases = cases.map((field) => {
      return `case "${field.name}": ${this.#writing(field, `message.${payloadKey} as ${this.#typeOf(field)}`)} break;`;
    });
    const judged = payloadKey ? `message.${payloadKey} ?? {}` : "message";
    return `export interface ${name} {
  ${members.join("\n  ")}
}

export function read${name}(reader: Reader, end: number): ${name} {
  const message: ${name} = { ${blanks.map((field) => `${this.#keyOf(field)}: ${this.#blankOf(field)}`).join(", ")} };
  let unknownTag = 0;
  while (reader.at < end) {
    const tag = reader.int64();
    switch (tag) {
      ${[...fields.map((field) => this.#readField(field)), ...readCases].join("\n      ")}
      default: reader.skip((unknownTag = tag));
    }
  }
  reader.expectAt(end);
  ${this.#kind === "request" ? `if (unknownTag) Object.assign(${judged}, { [unknownKey(unknownTag)]: true });` : ""}
  ${payloadKey && this.#kind === "reply" ? `if (!message.command && !message.error) throw new Error("An answer has no result.");` : ""}
  return message;
}

export function write${name}(writer: Writer, message: Partial<${name}>): void {
  ${fields.map((field) => this.#writeField(field)).join("\n  ")}
  ${payloadKey ? `switch (message.command) {\n    ${writeCases.join("\n    ")}\n  }` : ""}
}`;
  }

  /** Replies keep the names that REST gives them. The stream's envelope has no such twin. */
  #keyOf({ name }: protobuf.Field): string {
    return this.#name === "ReplyBatch" ? protobuf.util.camelCase(name) : name;
  }

  #typeOf({ type }: protobuf.Field): string {
    return SCALARS[type]?.type ?? this.#use(type, this.#kind);
  }

  /** What a field that was not sent is read as, if anything. */
  #blankOf({ type, repeated, partOf }: protobuf.Field): string | undefined {
    if (this.#payloadKey ? partOf : this.#kind === "request") return undefined;
    return repeated ? "[]" : partOf ? "null" : (SCALARS[type]?.empty ?? "null");
  }

  #reading(field: protobuf.Field): string {
    const scalar = SCALARS[field.type];
    return scalar ? `reader.${scalar.method}()` : `read${this.#typeOf(field)}(reader, reader.endOfValue())`;
  }

  #writing(field: protobuf.Field, value: string): string {
    const scalar = SCALARS[field.type];
    if (!scalar) return delimited(field, `write${this.#typeOf(field)}(writer, ${value});`);
    return `{ writer.int64(${tagOf(field, scalar.wireType)}); writer.${scalar.method}(${value}); }`;
  }

  /** The cases of the `switch` that read a field. */
  #readField(field: protobuf.Field): string {
    const wireType = SCALARS[field.type]?.wireType ?? DELIMITED;
    const [target, value] = [`message.${this.#keyOf(field)}`, this.#reading(field)];
    const append =
      this.#kind === "request"
        ? `if ((${target} ??= []).push(${value}) > MOST_ITEMS) ${target}.pop();`
        : `${target}.push(${value});`;
    const single = `case ${tagOf(field, wireType)}: ${field.repeated ? append : `${target} = ${value};`} break;`;
    if (!field.repeated || wireType !== VARINT) return single;
    const packed = `const listEnd = reader.endOfValue(); while (reader.at < listEnd) ${append} reader.expectAt(listEnd);`;
    return `${single}\n      case ${tagOf(field, DELIMITED)}: { ${packed} break; }`;
  }

  /** The statement that writes a field, unless it is absent or has the value that its absence means. */
  #writeField(field: protobuf.Field): string {
    const value = `message.${this.#keyOf(field)}`;
    if (!field.repeated) return `if (${value}${field.partOf ? " != null" : ""}) ${this.#writing(field, value)}`;
    const scalar = SCALARS[field.type];
    const each = `for (let at = 0; at < ${value}.length; at++)`;
    const all =
      scalar?.wireType === VARINT
        ? delimited(field, `${each} writer.${scalar.method}(${value}[at]!);`)
        : `${each} ${this.#writing(field, `${value}[at]!`)}`;
    return `if (${value}?.length) ${all}`;
  }
}

function delimited(field: protobuf.Field, body: string): string {
  return `{ writer.int64(${tagOf(field, DELIMITED)}); const start = writer.beginValue(); ${body} writer.endValue(start); }`;
}
