interface Granted {
  readonly id: number;
  readonly fence: number;
}

const byAge = (a: Granted, b: Granted): number => a.fence - b.fence || a.id - b.id;

/** The holders of one lock, oldest first. They nearly always arrive in that order; a checkpoint's do not. */
export class HolderSet<Item extends Granted> {
  private items: Set<Item>;
  private inOrder = true;

  constructor(private newest: Item) {
    this.items = new Set([newest]);
  }

  get size(): number {
    return this.items.size;
  }

  add(item: Item): void {
    if (byAge(this.newest, item) > 0) this.inOrder = false;
    else this.newest = item;
    this.items.add(item);
  }

  delete(item: Item): void {
    this.items.delete(item);
  }

  oldest(count: number): Item[] {
    if (!this.inOrder) this.items = new Set([...this.items].sort(byAge));
    this.inOrder = true;
    const oldest: Item[] = [];
    for (const item of this.items) {
      if (oldest.length >= count) break;
      oldest.push(item);
    }
    return oldest;
  }
}
