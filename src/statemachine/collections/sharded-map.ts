import { BusyMap } from "../../runtime/busy-map.js";

const SHARDS = 64;
const LETTERS_HASHED = 48;

/** A Map in pieces. One Map of a million entries stops the event loop for a tenth of a second each time it rehashes. */
export class ShardedMap<Value> {
  size = 0;
  readonly #lettersHashed: number;
  readonly #shards = new Array<BusyMap<string, Value> | undefined>(SHARDS).fill(undefined);

  /** A random key needs only its last few letters hashed. */
  constructor(lettersHashed = LETTERS_HASHED) {
    this.#lettersHashed = lettersHashed;
  }

  get(key: string): Value | undefined {
    return this.#shards[this.#shardOf(key)]?.get(key);
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  set(key: string, value: Value): void {
    const shard = (this.#shards[this.#shardOf(key)] ??= new BusyMap<string, Value>());
    this.size -= shard.size;
    shard.set(key, value);
    this.size += shard.size;
  }

  delete(key: string): void {
    if (this.#shards[this.#shardOf(key)]?.delete(key)) this.size -= 1;
  }

  *keys(): IterableIterator<string> {
    for (const shard of this.#shards) if (shard) yield* shard.keys();
  }

  *values(): IterableIterator<Value> {
    for (const shard of this.#shards) if (shard) yield* shard.values();
  }

  #shardOf(key: string): number {
    let hash = 0;
    for (let at = Math.max(0, key.length - this.#lettersHashed); at < key.length; at += 1) {
      hash = (hash * 31 + key.charCodeAt(at)) | 0;
    }
    return hash & (SHARDS - 1);
  }
}
