// gRPC puts five bytes before each message: one that says whether it is compressed, and four of length.
const PREFIX_BYTES = 5;

export function frame(message: Buffer): Buffer {
  const framed = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  framed[0] = 0;
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, PREFIX_BYTES);
  return framed;
}

/** Cuts a stream of bytes into messages. */
export class Unframer {
  readonly #deliver: (message: Buffer) => void;
  readonly #mostBytes: number;
  #chunks: Buffer[] = [];
  #bytes = 0;
  /** The bytes needed to make progress. Chunks are joined only then, so that a large message is not copied often. */
  #wanted = PREFIX_BYTES;

  constructor(deliver: (message: Buffer) => void, mostBytes = Infinity) {
    this.#mostBytes = mostBytes;
    this.#deliver = deliver;
  }

  /** False if a message is too large, or is compressed, which is never invited. */
  add(chunk: Buffer): boolean {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    if (this.#bytes < this.#wanted) return true;
    const joined = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    let at = 0;
    for (;;) {
      const left = joined.length - at;
      if (left > 0 && joined[at] !== 0) return false;
      this.#wanted = PREFIX_BYTES + (left < PREFIX_BYTES ? 0 : joined.readUInt32BE(at + 1));
      if (this.#wanted > PREFIX_BYTES + this.#mostBytes) return false;
      if (left < this.#wanted) break;
      this.#deliver(joined.subarray(at + PREFIX_BYTES, (at += this.#wanted)));
    }
    this.#bytes = joined.length - at;
    this.#chunks = this.#bytes === 0 ? [] : [joined.subarray(at)];
    return true;
  }
}
