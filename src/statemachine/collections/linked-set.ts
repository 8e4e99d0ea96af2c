interface Link<Item> {
  readonly item: Item;
  before: Link<Item> | undefined;
  after: Link<Item> | undefined;
}

/** A first-in, first-out set. A native Set keeps the same order, but finding its first item slows as items leave. */
export class LinkedSet<Item> {
  private readonly links = new Map<Item, Link<Item>>();
  private head: Link<Item> | undefined;
  private tail: Link<Item> | undefined;

  get size(): number {
    return this.links.size;
  }

  get first(): Item | undefined {
    return this.head?.item;
  }

  get last(): Item | undefined {
    return this.tail?.item;
  }

  before(item: Item): Item | undefined {
    return this.links.get(item)?.before?.item;
  }

  add(item: Item): void {
    const link: Link<Item> = { item, before: this.tail, after: undefined };
    if (this.tail) this.tail.after = link;
    else this.head = link;
    this.tail = link;
    this.links.set(item, link);
  }

  delete(item: Item): void {
    const link = this.links.get(item);
    if (!link) return;
    this.links.delete(item);
    if (link.before) link.before.after = link.after;
    else this.head = link.after;
    if (link.after) link.after.before = link.before;
    else this.tail = link.before;
  }

  *[Symbol.iterator](): IterableIterator<Item> {
    for (let link = this.head; link; link = link.after) yield link.item;
  }
}
