import { OrderedSet } from "./ordered-set.js";

/** A place in a queue: the highest priority comes first, and then the earliest arrival. */
export interface QueuePlace {
  readonly priority: number;
  readonly id: number;
}

export const byPlace = (a: QueuePlace, b: QueuePlace): number => b.priority - a.priority || a.id - b.id;

interface Queued extends QueuePlace {
  readonly serial: number | undefined;
  readonly publicName: string | undefined;
  /** Others may wait for it outside this queue: it wants more locks, or its caller holds some. */
  readonly isEntangled: boolean;
}

/** A lock's waiters. Each further index exists only once some waiter needs it, so a plain queue pays for none. */
export class WaitQueue<Item extends Queued> extends OrderedSet<Item, QueuePlace> {
  /** By id, those whose priority is not 0. */
  #prioritized: Map<number, Item> | undefined;
  #bySerial: OrderedSet<Item> | undefined;
  #byPublicName: Map<string, readonly Item[]> | undefined;
  /** How many are entangled and have a priority below 0, so that even a plain request passes them. */
  entangledBelowZero = 0;

  constructor() {
    super(byPlace);
  }

  get lowestSerial(): Item | undefined {
    return this.#bySerial?.first;
  }

  withId(id: number): Item | undefined {
    const found = this.#prioritized?.get(id) ?? this.atOrBefore({ priority: 0, id });
    return found?.id === id ? found : undefined;
  }

  /** In order of arrival. Later changes do not alter the list. */
  withPublicName(name: string): readonly Item[] {
    return this.#byPublicName?.get(name) ?? [];
  }

  /** Whether a newcomer of this priority would have anyone ahead of it. */
  precedes(priority: number): boolean {
    return (this.first?.priority ?? -Infinity) >= priority;
  }

  override add(item: Item): void {
    super.add(item);
    const { id, priority, serial, publicName } = item;
    if (priority < 0 && item.isEntangled) this.entangledBelowZero += 1;
    if (priority !== 0) (this.#prioritized ??= new Map()).set(id, item);
    if (serial !== undefined) (this.#bySerial ??= new OrderedSet<Item>(bySerial)).add(item);
    if (publicName === undefined) return;
    (this.#byPublicName ??= new Map()).set(publicName, [...this.withPublicName(publicName), item]);
  }

  override delete(item: Item): boolean {
    const { id, priority, serial, publicName } = item;
    if (priority < 0 && item.isEntangled) this.entangledBelowZero -= 1;
    this.#prioritized?.delete(id);
    if (serial !== undefined) this.#bySerial?.delete(item);
    if (publicName !== undefined) {
      const others = this.withPublicName(publicName).filter((other) => other !== item);
      if (others.length > 0) this.#byPublicName?.set(publicName, others);
      else this.#byPublicName?.delete(publicName);
    }
    return super.delete(item);
  }
}

const bySerial = (a: Queued, b: Queued): number => (a.serial ?? 0) - (b.serial ?? 0) || a.id - b.id;
