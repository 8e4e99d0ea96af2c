import { byId, OrderedSet } from "./ordered-set.js";

/** A place in the order of grants. Those that one index makes share a fence. */
export interface Age {
  readonly fence: number;
  readonly id: number;
}

export const byAge = (a: Age, b: Age): number => a.fence - b.fence || a.id - b.id;

/** The holders of a lock that has several, indexed so that no question about them takes a walk through all. */
export class HolderSet<Item extends Age & { readonly claim: unknown; readonly pause: unknown }> {
  readonly byAge = new OrderedSet<Item, Age>(byAge);
  readonly byId = new OrderedSet<Item, { readonly id: number }>(byId);
  claimed: OrderedSet<Item, Age> | undefined = undefined;
  pausedCount = 0;

  add(item: Item): void {
    this.byAge.add(item);
    this.byId.add(item);
    if (item.claim) (this.claimed ??= new OrderedSet<Item, Age>(byAge)).add(item);
    if (item.pause) this.pausedCount += 1;
  }

  delete(item: Item): void {
    this.byAge.delete(item);
    this.byId.delete(item);
    if (item.claim) this.claimed?.delete(item);
    if (item.pause) this.pausedCount -= 1;
  }
}
