import { byText, OrderedSet } from "./ordered-set.js";

interface Prefixed {
  readonly prefix: string;
}

/** Items that each stand for all the names that start with their prefix. */
export class PrefixSet<Item extends Prefixed> extends OrderedSet<Item, Prefixed> {
  constructor() {
    super((a, b) => byText(a.prefix, b.prefix));
  }

  get(prefix: string): Item | undefined {
    const found = this.atOrBefore({ prefix });
    return found?.prefix === prefix ? found : undefined;
  }

  /**
   * The items that cover a name, the longest prefix first. They all sort at or before the name. When the nearest item
   * there is not one of them, they all lie within the start that it shares with the name, so the search skips to that.
   */
  *covering(name: string): Generator<Item> {
    for (let item = this.atOrBefore({ prefix: name }); item;) {
      const { prefix } = item;
      let shared = 0;
      while (shared < prefix.length && prefix.charCodeAt(shared) === name.charCodeAt(shared)) shared += 1;
      if (shared === prefix.length) yield item;
      item = shared === prefix.length ? this.before(item) : this.atOrBefore({ prefix: name.slice(0, shared) });
    }
  }
}
