const WORD_BITS = 32;

/** The slots that are taken on one semaphore, a bit for each. */
export class SlotSet {
  size = 0;
  /** The last word is never zero, so the length depends only on which slots are taken. */
  readonly #words: number[] = [];

  get wordCount(): number {
    return this.#words.length;
  }

  /** The lowest slots that are free, from `from` on. */
  lowestFree(count: number, from: number): number[] {
    const slots = new Array<number>(count);
    for (let slot = from, found = 0; found < count;) {
      const word = this.#words[slot >> 5] ?? 0;
      if (word === -1) slot += WORD_BITS - (slot % WORD_BITS);
      else if ((word >> slot) & 1) slot += 1;
      else slots[found++] = slot++;
    }
    return slots;
  }

  add(slot: number): void {
    const words = this.#words;
    while (words.length <= slot >> 5) words.push(0);
    const word = words[slot >> 5] as number;
    this.size += 1 - ((word >> slot) & 1);
    words[slot >> 5] = word | (1 << slot);
  }

  delete(slot: number): void {
    const words = this.#words;
    const word = words[slot >> 5];
    if (word === undefined) return;
    this.size -= (word >> slot) & 1;
    words[slot >> 5] = word & ~(1 << slot);
    // Setting the length gives the memory back, where `pop` would keep it.
    while (words[words.length - 1] === 0) words.length -= 1;
  }
}
