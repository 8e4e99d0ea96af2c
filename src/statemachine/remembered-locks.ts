import { DeadlineHeap } from "./collections/deadline-heap.js";
import type { Lock } from "./model.js";

const byName = (a: Lock, b: Lock): boolean => a.name < b.name;

/** The free locks that nothing keeps, each with the time at which it is forgotten. */
export class RememberedLocks {
  readonly #endedWell = new DeadlineHeap<Lock>(byName);
  /** Their next holder may have to clean up, so they are the last to give way. */
  readonly #endedBadly = new DeadlineHeap<Lock>(byName);

  get size(): number {
    return this.#endedWell.size + this.#endedBadly.size;
  }

  get nextDueAt(): number {
    return Math.min(this.#endedWell.nextDueAt, this.#endedBadly.nextDueAt);
  }

  get oldest(): Lock | undefined {
    const [well, badly] = [this.#endedWell.first, this.#endedBadly.first];
    if (!well || !badly) return well ?? badly;
    return well.dueAt < badly.dueAt || (well.dueAt === badly.dueAt && byName(well, badly)) ? well : badly;
  }

  /** The one to forget when room is needed. */
  leastWanted(rulesVersion: number): Lock | undefined {
    return rulesVersion < 2 ? this.oldest : (this.#endedWell.first ?? this.#endedBadly.first);
  }

  /** Adds or moves the lock. One that is never due is removed. */
  schedule(lock: Lock, dueAt: number): void {
    const heap = dueAt !== Infinity && lock.hasEndedBadly ? this.#endedBadly : this.#endedWell;
    if (!heap.has(lock)) this.remove(lock);
    heap.schedule(lock, dueAt);
  }

  remove(lock: Lock): void {
    (this.#endedBadly.has(lock) ? this.#endedBadly : this.#endedWell).remove(lock);
  }
}
