import sortedBtree from "sorted-btree";

const BTree = sortedBtree.default;

/**
 * A set in the order of a comparison, so that a replica loaded from a checkpoint walks it as one that never stopped
 * does. Unlike a native Set it never rehashes, which would be one long step. An item must not move while it is in it.
 */
export class OrderedSet<Item extends Key, Key = Item> {
  readonly #tree: InstanceType<typeof BTree<Key, undefined>>;

  constructor(compare: (a: Key, b: Key) => number) {
    this.#tree = new BTree<Key, undefined>(undefined, compare, 64);
  }

  get size(): number {
    return this.#tree.size;
  }

  get first(): Item | undefined {
    return this.#tree.minKey() as Item | undefined;
  }

  get last(): Item | undefined {
    return this.#tree.maxKey() as Item | undefined;
  }

  before(key: Key): Item | undefined {
    return this.#tree.nextLowerKey(key) as Item | undefined;
  }

  atOrBefore(key: Key): Item | undefined {
    return this.#tree.getPairOrNextLower(key)?.[0] as Item | undefined;
  }

  after(key: Key): Item | undefined {
    return this.#tree.nextHigherKey(key) as Item | undefined;
  }

  has(key: Key): boolean {
    return this.#tree.has(key);
  }

  add(item: Item): void {
    this.#tree.set(item, undefined);
  }

  delete(item: Item): boolean {
    return this.#tree.delete(item);
  }

  /** How many items there are up to and including this key. The tree counts a whole leaf at a time. */
  countUpTo(key: Key): number {
    return this.first ? this.#tree.forRange(this.first, key, true) : 0;
  }

  /** The items from this key on. The set must not change meanwhile. */
  from(key: Key): IterableIterator<Item> {
    return this.#tree.keys(key) as IterableIterator<Item>;
  }

  /** The set must not change meanwhile. */
  [Symbol.iterator](): IterableIterator<Item> {
    return this.#tree.keys() as IterableIterator<Item>;
  }
}

export const byId = (a: { readonly id: number }, b: { readonly id: number }): number => a.id - b.id;

export const byText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);
