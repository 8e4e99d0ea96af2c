// Which of a semaphore's resources each grant has. A list of slots is never changed, so replies can share it.
import { SlotSet } from "../collections/slot-set.js";
import { SLOT_WORD_BYTES } from "../costs.js";
import type { Lock, Ticket } from "../model.js";
import type { State } from "../state.js";

const NONE_TAKEN = new SlotSet();

/** The lowest free slots of each lock. */
export function pickSlots({ locks, resources }: Ticket): number[][] | undefined {
  if (resources === 0 || locks.every((lock) => lock.settings.resources === 1)) return undefined;
  return locks.map((lock) => (lock.takenSlots ?? NONE_TAKEN).lowestFree(resources, hasUnmarkedHolder(lock) ? 1 : 0));
}

/** A grant made while the lock had one resource holds slot 0 implicitly, and keeps it if the lock grows. */
function hasUnmarkedHolder(lock: Lock): boolean {
  return lock.used > (lock.takenSlots?.size ?? 0);
}

export function markSlots(state: State, ticket: Ticket): void {
  changeSlots(state, ticket, (taken, slots) => {
    for (const slot of slots) taken.add(slot);
  });
}

/** Frees all but the grant's lowest `keep` slots. */
export function freeSlots(state: State, ticket: Ticket, keep: number): void {
  if (!ticket.slots) return;
  changeSlots(state, ticket, (taken, slots) => {
    for (let at = keep; at < slots.length; at++) taken.delete(slots[at] as number);
  });
  ticket.slots = keep === 0 ? undefined : ticket.slots.map((slots) => slots.slice(0, keep));
}

function changeSlots(state: State, ticket: Ticket, change: (taken: SlotSet, slots: readonly number[]) => void): void {
  if (!ticket.slots) return;
  for (const [position, lock] of ticket.locks.entries()) {
    const taken = lock.takenSlots ?? new SlotSet();
    const wordsBefore = taken.wordCount;
    change(taken, ticket.slots[position] ?? []);
    lock.takenSlots = taken.size > 0 ? taken : undefined;
    state.resize(lock, SLOT_WORD_BYTES * (taken.wordCount - wordsBefore));
  }
}
