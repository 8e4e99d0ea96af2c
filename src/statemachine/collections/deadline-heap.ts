export interface Scheduled {
  dueAt: number;
  /** Its place in the heap, or -1. Only the heap writes it. */
  heapIndex: number;
}

/**
 * A binary heap whose items can be moved or removed in logarithmic time. Ties are broken by a key of the item and never
 * by insertion order, so that a replica loaded from a checkpoint takes items in the same order as one that never stopped.
 */
export class DeadlineHeap<Item extends Scheduled> {
  readonly #tieBreak: (a: Item, b: Item) => boolean;
  readonly #items: Item[] = [];
  /** Each item's `dueAt`. In a large heap, following a pointer to compare one would miss the processor's cache. */
  readonly #dueAts: number[] = [];

  constructor(tieBreak: (a: Item, b: Item) => boolean) {
    this.#tieBreak = tieBreak;
  }

  get size(): number {
    return this.#items.length;
  }

  get first(): Item | undefined {
    return this.#items[0];
  }

  get nextDueAt(): number {
    return this.#dueAts[0] ?? Infinity;
  }

  has(item: Item): boolean {
    return item.heapIndex >= 0 && this.#items[item.heapIndex] === item;
  }

  /** Adds or moves the item. One that is never due is removed. */
  schedule(item: Item, dueAt: number): void {
    item.dueAt = dueAt;
    if (dueAt === Infinity) this.remove(item);
    else this.#rise(item, item.heapIndex < 0 ? this.#items.length : this.#sink(item.heapIndex));
  }

  remove(item: Item): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.#items.pop();
    this.#dueAts.pop();
    if (last && last !== item) this.#rise(last, this.#sink(index));
  }

  /** Moves a gap down to a leaf. Most items belong near one, so rising from there halves the comparisons. */
  #sink(gap: number): number {
    for (let below = 2 * gap + 1; below < this.#items.length; below = 2 * gap + 1) {
      const right = this.#items[below + 1];
      if (right && this.#precedes(right, this.#dueAts[below + 1] as number, below)) below += 1;
      this.#put(this.#items[below] as Item, this.#dueAts[below] as number, gap);
      gap = below;
    }
    return gap;
  }

  #rise(item: Item, gap: number): void {
    const { dueAt } = item;
    for (let above = (gap - 1) >> 1; gap > 0 && this.#precedes(item, dueAt, above); above = (gap - 1) >> 1) {
      this.#put(this.#items[above] as Item, this.#dueAts[above] as number, gap);
      gap = above;
    }
    this.#put(item, dueAt, gap);
  }

  #put(item: Item, dueAt: number, index: number): void {
    this.#items[index] = item;
    this.#dueAts[index] = dueAt;
    item.heapIndex = index;
  }

  #precedes(item: Item, dueAt: number, index: number): boolean {
    const otherDueAt = this.#dueAts[index] as number;
    return dueAt < otherDueAt || (dueAt === otherDueAt && this.#tieBreak(item, this.#items[index] as Item));
  }
}
