import { byText, OrderedSet } from "./ordered-set.js";

interface Prefixed {
  readonly prefix: string;
}

interface Nested<Item> extends Prefixed {
  readonly item: Item;
  /** The entry with the longest prefix that this one's starts with. */
  outer: Nested<Item> | undefined;
}

/**
 * Items that each stand for all the names that start with their prefix. A search reads the name once, however deeply
 * the prefixes nest. In exchange, a change visits every item.
 */
export class PrefixSet<Item extends Prefixed> {
  readonly #entries = new OrderedSet<Nested<Item>, Prefixed>((a, b) => byText(a.prefix, b.prefix));

  get size(): number {
    return this.#entries.size;
  }

  *[Symbol.iterator](): Generator<Item> {
    for (const { item } of this.#entries) yield item;
  }

  get(prefix: string): Item | undefined {
    return this.#entry(prefix)?.item;
  }

  /** No item may have the same prefix. */
  add(item: Item): void {
    const { prefix } = item;
    const added = { prefix, item, outer: this.#innermost(prefix) };
    for (const entry of this.#entries) {
      if (entry.outer === added.outer && entry.prefix.startsWith(prefix)) entry.outer = added;
    }
    this.#entries.add(added);
  }

  delete({ prefix }: Item): void {
    const removed = this.#entry(prefix);
    if (!removed) return;
    this.#entries.delete(removed);
    for (const entry of this.#entries) if (entry.outer === removed) entry.outer = removed.outer;
  }

  /** The items that cover a name, the longest prefix first. */
  covering(name: string): Item[] {
    const found = [];
    for (let entry = this.#innermost(name); entry; entry = entry.outer) found.push(entry.item);
    return found;
  }

  #entry(prefix: string): Nested<Item> | undefined {
    const found = this.#entries.atOrBefore({ prefix });
    return found?.prefix === prefix ? found : undefined;
  }

  /** Whatever covers a name also covers the nearest entry at or before it, within the start that the two share. */
  #innermost(name: string): Nested<Item> | undefined {
    let entry = this.#entries.atOrBefore({ prefix: name });
    const nearest = entry?.prefix ?? "";
    let shared = 0;
    while (shared < nearest.length && nearest.charCodeAt(shared) === name.charCodeAt(shared)) shared += 1;
    while (entry && entry.prefix.length > shared) entry = entry.outer;
    return entry;
  }
}
