/** Lets many grants share one copy of an equal value. It only saves memory, so it can be emptied at any time. */
export class Interner<Key, Value> {
  readonly #make: (key: Key) => Value;
  readonly #mostValues: number;
  readonly #values = new Map<Key, Value>();

  constructor(make: (key: Key) => Value, mostValues = 1024) {
    this.#make = make;
    this.#mostValues = mostValues;
  }

  of(key: Key): Value {
    let value = this.#values.get(key);
    if (value === undefined) {
      if (this.#values.size >= this.#mostValues) this.#values.clear();
      this.#values.set(key, (value = this.#make(key)));
    }
    return value;
  }
}
