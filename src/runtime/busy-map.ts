const DELETIONS_BETWEEN_COPIES = 2048;

/**
 * A long-lived Map whose entries come and go. In V8 each table that a Map has outgrown points to its successor, so once
 * one is in the old generation, every entry that ever passes through is promoted too. This cuts that chain by moving to
 * a copy now and then, at a cost that is constant for each deletion.
 *
 * An iterator goes on with the Map that it began on, so it may still yield an entry that was deleted after it began.
 */
export class BusyMap<Key, Value> {
  #map = new Map<Key, Value>();
  #deletions = 0;

  get size(): number {
    return this.#map.size;
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  has(key: Key): boolean {
    return this.#map.has(key);
  }

  set(key: Key, value: Value): void {
    this.#map.set(key, value);
  }

  delete(key: Key): boolean {
    if (!this.#map.delete(key)) return false;
    const { size } = this.#map;
    if (size === 0 || (++this.#deletions >= DELETIONS_BETWEEN_COPIES && size <= DELETIONS_BETWEEN_COPIES)) {
      this.#map = size === 0 ? new Map<Key, Value>() : new Map(this.#map);
      this.#deletions = 0;
    }
    return true;
  }

  clear(): void {
    this.#map.clear();
  }

  keys(): IterableIterator<Key, undefined> {
    return this.#map.keys();
  }

  values(): IterableIterator<Value, undefined> {
    return this.#map.values();
  }

  [Symbol.iterator](): IterableIterator<[Key, Value]> {
    return this.#map.entries();
  }
}
