// Reads the MessagePack that msgpackr writes for entries and records. msgpackr's own reader cannot serve: it drops a
// leading byte order mark from long strings, and what comes out of the log must be exactly what went in.
import { textAt } from "../protocol/recent-texts.js";

/** May replace a text by an equal one that is in memory already. */
export type ShareText = (text: string) => string;

const malformed = (): Error => new Error("The stored state is damaged: a record is not well-formed MessagePack.");

export function decode(data: Uint8Array, share?: ShareText): unknown {
  const bytes = Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.length);
  const reader = new MessagePackReader(bytes, share);
  const value = reader.value();
  if (reader.at !== bytes.length) throw malformed();
  return value;
}

class MessagePackReader {
  at = 0;
  readonly #bytes: Buffer;
  readonly #share: ShareText | undefined;

  constructor(bytes: Buffer, share: ShareText | undefined) {
    this.#bytes = bytes;
    this.#share = share;
  }

  value(): unknown {
    const type = this.#bytes[this.#take(1)] as number;
    if (type < 0x80) return type;
    if (type < 0x90) return this.#map(type - 0x80);
    if (type < 0xa0) return this.#array(type - 0x90);
    if (type < 0xc0) return this.#text(type - 0xa0);
    if (type >= 0xe0) return type - 0x100;
    switch (type) {
      case 0xc0:
        return null;
      case 0xc2:
      case 0xc3:
        return type === 0xc3;
      case 0xcb:
        return this.#bytes.readDoubleBE(this.#take(8));
      case 0xcc:
      case 0xcd:
      case 0xce:
        return this.#unsigned(1 << (type - 0xcc));
      case 0xd0:
      case 0xd1:
      case 0xd2:
        return this.#bytes.readIntBE(this.#take(1 << (type - 0xd0)), 1 << (type - 0xd0));
      case 0xd4:
        // msgpackr writes `undefined` as an extension of type 0 with one zero byte.
        if (this.#unsigned(2) !== 0) throw malformed();
        return undefined;
      case 0xd9:
      case 0xda:
      case 0xdb:
        return this.#text(this.#unsigned(1 << (type - 0xd9)));
      case 0xdc:
      case 0xdd:
        return this.#array(this.#unsigned(2 << (type - 0xdc)));
      case 0xde:
      case 0xdf:
        return this.#map(this.#unsigned(2 << (type - 0xde)));
      default:
        throw malformed();
    }
  }

  /** Moves past so many bytes, and returns where they start. */
  #take(length: number): number {
    if (length > this.#bytes.length - this.at) throw malformed();
    return (this.at += length) - length;
  }

  #unsigned(length: number): number {
    let value = 0;
    for (let at = this.#take(length); at < this.at; at++) value = value * 256 + (this.#bytes[at] as number);
    return value;
  }

  #text(length: number): string {
    const text = textAt(this.#bytes, this.#take(length), this.at);
    return this.#share ? this.#share(text) : text;
  }

  #array(length: number): unknown[] {
    if (length > this.#bytes.length - this.at) throw malformed();
    const items = new Array<unknown>(length);
    for (let at = 0; at < length; at++) items[at] = this.value();
    return items;
  }

  #map(size: number): Record<string, unknown> {
    const map: Record<string, unknown> = {};
    for (let left = size; left > 0; left--) {
      const key = this.value();
      if (typeof key !== "string" || key === "__proto__") throw malformed();
      map[key] = this.value();
    }
    return map;
  }
}
