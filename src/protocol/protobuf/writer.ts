const FIRST_BYTES = 64 << 10;
const LONGEST_VARINT_BYTES = 10;
/** Up to here a loop is quicker than a call into Node, and the length takes one byte. */
const SHORT_TEXT = 64;

/** Writes protobuf's primitive values in one pass, into a buffer that serves one message after another. */
export class Writer {
  #bytes = Buffer.allocUnsafeSlow(FIRST_BYTES);
  #at = 0;

  /** Returns a copy of what `write` has written. */
  collect<Value>(write: (writer: Writer, value: Value) => void, value: Value): Buffer {
    this.#at = 0;
    write(this, value);
    const message = Buffer.allocUnsafe(this.#at);
    this.#bytes.copy(message, 0, 0, this.#at);
    if (this.#bytes.length > FIRST_BYTES) this.#bytes = Buffer.allocUnsafeSlow(FIRST_BYTES);
    return message;
  }

  /** Also an int32, a tag or a length. */
  int64(value: number): void {
    this.#reserve(LONGEST_VARINT_BYTES);
    const bytes = this.#bytes;
    // `>>>` wraps modulo 2^32, which for a negative number is the two's complement that protobuf wants.
    let low = value >>> 0;
    let high = low === value ? 0 : Math.floor(value / 2 ** 32) >>> 0;
    for (; high > 0 || low > 0x7f; high >>>= 7) {
      bytes[this.#at++] = low | 0x80;
      low = ((low >>> 7) | (high << 25)) >>> 0;
    }
    bytes[this.#at++] = low;
  }

  bool(value: boolean): void {
    this.int64(value ? 1 : 0);
  }

  double(value: number): void {
    this.#reserve(8);
    this.#at = this.#bytes.writeDoubleLE(value, this.#at);
  }

  buffer(value: Uint8Array): void {
    this.int64(value.length);
    this.#reserve(value.length);
    this.#bytes.set(value, this.#at);
    this.#at += value.length;
  }

  text(value: string): void {
    if (value.length <= SHORT_TEXT && this.#shortAscii(value)) return;
    const length = Buffer.byteLength(value);
    this.int64(length);
    this.#reserve(length);
    this.#at += this.#bytes.write(value, this.#at);
  }

  /** Starts a value whose length is not known yet. Pass the result to `endValue`. */
  beginValue(): number {
    this.#reserve(1);
    return ++this.#at;
  }

  endValue(start: number): void {
    const length = this.#at - start;
    if (length < 0x80) return void (this.#bytes[start - 1] = length);
    const moreBytes = Math.floor((31 - Math.clz32(length)) / 7);
    this.#reserve(moreBytes + LONGEST_VARINT_BYTES);
    this.#bytes.copyWithin(start + moreBytes, start, this.#at);
    this.#at = start - 1;
    this.int64(length);
    this.#at += length;
  }

  #shortAscii(value: string): boolean {
    const { length } = value;
    this.#reserve(1 + length);
    const bytes = this.#bytes;
    const at = this.#at;
    let seen = 0;
    for (let place = 0; place < length; place++) seen |= bytes[at + 1 + place] = value.charCodeAt(place);
    if (seen >= 0x80) return false;
    bytes[at] = length;
    this.#at += 1 + length;
    return true;
  }

  #reserve(count: number): void {
    if (this.#at + count <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.#at + count));
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }
}
