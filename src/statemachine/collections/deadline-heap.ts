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
  private readonly items: Item[] = [];

  constructor(private readonly tieBreak: (a: Item, b: Item) => boolean) {}

  get size(): number {
    return this.items.length;
  }

  get first(): Item | undefined {
    return this.items[0];
  }

  get nextDueAt(): number {
    return this.items[0]?.dueAt ?? Infinity;
  }

  /** Adds or moves the item. One that is never due is removed. */
  schedule(item: Item, dueAt: number): void {
    item.dueAt = dueAt;
    if (dueAt === Infinity) this.remove(item);
    else this.place(item, item.heapIndex < 0 ? this.items.length : item.heapIndex);
  }

  remove(item: Item): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.items.pop();
    if (last && last !== item) this.place(last, index);
  }

  private place(item: Item, start: number): void {
    let index = start;
    while (index > 0) {
      const above = (index - 1) >> 1;
      const parent = this.items[above];
      if (!parent || !this.precedes(item, parent)) break;
      this.put(parent, index);
      index = above;
    }
    for (let below = 2 * index + 1; below < this.items.length; below = 2 * index + 1) {
      let child = this.items[below];
      const right = this.items[below + 1];
      if (child && right && this.precedes(right, child)) {
        child = right;
        below += 1;
      }
      if (!child || !this.precedes(child, item)) break;
      this.put(child, index);
      index = below;
    }
    this.put(item, index);
  }

  private put(item: Item, index: number): void {
    this.items[index] = item;
    item.heapIndex = index;
  }

  private precedes(a: Item, b: Item): boolean {
    return a.dueAt < b.dueAt || (a.dueAt === b.dueAt && this.tieBreak(a, b));
  }
}
