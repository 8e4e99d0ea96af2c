import { isUtf8 } from "node:buffer";
import { textAt } from "../recent-texts.js";

const malformed = (): Error => new Error("The message is not well-formed protobuf.");

/** Reads protobuf's primitive values. Every method throws rather than read past the end. */
export class Reader {
  at = 0;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  /** Also an int32, which is sent as an int64. Beyond 53 bits, the nearest number. */
  int64(): number {
    let low = 0;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.#byte();
      low |= (byte & 0x7f) << shift;
      if (byte < 0x80) return low;
    }
    const middle = this.#byte();
    let high = (middle & 0x7f) >> 4;
    for (let byte = middle, shift = 3; byte >= 0x80; shift += 7) {
      if (shift > 31) throw malformed();
      byte = this.#byte();
      high |= (byte & 0x7f) << shift;
    }
    return high * 2 ** 32 + ((low | (middle << 28)) >>> 0);
  }

  bool(): boolean {
    return this.int64() !== 0;
  }

  double(): number {
    if (this.#bytes.length - this.at < 8) throw malformed();
    return this.#bytes.readDoubleLE((this.at += 8) - 8);
  }

  /** Reads a length, and returns where the value that follows it ends. */
  endOfValue(): number {
    const length = this.int64();
    if (length < 0 || length > this.#bytes.length - this.at) throw malformed();
    return this.at + length;
  }

  /** A field must not reach beyond the message that it is in. */
  expectAt(end: number): void {
    if (this.at !== end) throw malformed();
  }

  buffer(): Buffer {
    const end = this.endOfValue();
    return this.#bytes.subarray(this.at, (this.at = end));
  }

  text(): string {
    const end = this.endOfValue();
    const start = this.at;
    this.at = end;
    const text = textAt(this.#bytes, start, end);
    // Bytes that are not UTF-8 all decode to one character, which would make two names the same lock.
    if (text.includes("\ufffd") && !isUtf8(this.#bytes.subarray(start, end))) throw malformed();
    return text;
  }

  /** Passes over a field that this version does not know. */
  skip(tag: number): void {
    const wireType = tag < 8 || tag > 0xffffffff ? undefined : tag & 7;
    if (wireType === 0) this.int64();
    else if (wireType === 1) this.at += 8;
    else if (wireType === 2) this.at = this.endOfValue();
    else if (wireType === 5) this.at += 4;
    else throw malformed();
  }

  #byte(): number {
    const byte = this.#bytes[this.at++];
    if (byte === undefined) throw malformed();
    return byte;
  }
}
