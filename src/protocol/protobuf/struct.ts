// Between JSON and the bytes of google.protobuf.Struct. protobufjs would make several objects for each value, and has no
// bound on their number, so one request could take it a second.
import type { Json } from "../context.js";
import { REQUEST_LIMITS, tooManyValues } from "../limits.js";
import type { Reader } from "./reader.js";
import type { Writer } from "./writer.js";

/** The tags of a Struct's fields, a ListValue's values and a map entry's key; and of a map entry's value. */
const [FIRST, SECOND] = [0x0a, 0x12];
/** The tags of a Value's kinds. */
const [NULL, NUMBER, STRING, BOOL, STRUCT, LIST] = [0x08, 0x11, 0x1a, 0x20, 0x2a, 0x32];
/** Protects the stack. A request's schema allows far less, and says so. */
const MOST_DEPTH = 100;

export type Struct = Record<string, Json>;

export function writeStruct(writer: Writer, object: Struct): void {
  for (const key of Object.keys(object)) {
    writer.int64(FIRST);
    const start = writer.beginValue();
    writer.int64(FIRST);
    writer.text(key);
    writeValue(writer, SECOND, object[key] ?? null);
    writer.endValue(start);
  }
}

function writeValue(writer: Writer, tag: number, value: Json): void {
  writer.int64(tag);
  const start = writer.beginValue();
  if (value === null) {
    writer.int64(NULL);
    writer.int64(0);
  } else if (typeof value === "number") {
    writer.int64(NUMBER);
    writer.double(value);
  } else if (typeof value === "string") {
    writer.int64(STRING);
    writer.text(value);
  } else if (typeof value === "boolean") {
    writer.int64(BOOL);
    writer.bool(value);
  } else {
    writer.int64(Array.isArray(value) ? LIST : STRUCT);
    const inner = writer.beginValue();
    if (Array.isArray(value)) for (const item of value) writeValue(writer, FIRST, item ?? null);
    else writeStruct(writer, value);
    writer.endValue(inner);
  }
  writer.endValue(start);
}

export function readStruct(reader: Reader, end: number): Struct {
  return new StructReader(reader).struct(end, 0);
}

class StructReader {
  readonly #reader: Reader;
  #valuesLeft: number = REQUEST_LIMITS.values;

  constructor(reader: Reader) {
    this.#reader = reader;
  }

  struct(end: number, depth: number): Struct {
    // Assigning would treat `__proto__` as no key at all.
    return Object.fromEntries(this.#items(end, (entryEnd) => this.#entry(entryEnd, depth)));
  }

  #items<Item>(end: number, read: (end: number) => Item): Item[] {
    const reader = this.#reader;
    const items: Item[] = [];
    while (reader.at < end) {
      if (--this.#valuesLeft < 0) throw tooManyValues();
      const tag = reader.int64();
      if (tag === FIRST) items.push(read(reader.endOfValue()));
      else reader.skip(tag);
    }
    reader.expectAt(end);
    return items;
  }

  #entry(end: number, depth: number): [string, Json] {
    const reader = this.#reader;
    const entry: [string, Json] = ["", null];
    while (reader.at < end) {
      const tag = reader.int64();
      if (tag === FIRST) entry[0] = reader.text();
      else if (tag === SECOND) entry[1] = this.#value(reader.endOfValue(), depth + 1);
      else reader.skip(tag);
    }
    reader.expectAt(end);
    return entry;
  }

  #value(end: number, depth: number): Json {
    const reader = this.#reader;
    if (depth > MOST_DEPTH) throw new Error("The message is nested too deeply.");
    let value: Json = null;
    while (reader.at < end) {
      const tag = reader.int64();
      if (tag === NUMBER) value = reader.double();
      else if (tag === STRING) value = reader.text();
      else if (tag === BOOL) value = reader.bool();
      else if (tag === STRUCT) value = this.struct(reader.endOfValue(), depth);
      else if (tag === LIST) value = this.#items(reader.endOfValue(), (itemEnd) => this.#value(itemEnd, depth + 1));
      else {
        reader.skip(tag);
        if (tag === NULL) value = null;
      }
    }
    reader.expectAt(end);
    return value;
  }
}
