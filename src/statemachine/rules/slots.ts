// Which of a semaphore's resources each grant has.
import type { Lock, Ticket } from "../model.js";

/** The lowest free slots of each lock. */
export function pickSlots({ locks, resources }: Ticket): number[][] | undefined {
  if (resources === 0 || locks.every((lock) => lock.settings.resources === 1)) return undefined;
  return locks.map((lock) => {
    const slots: number[] = [];
    for (let slot = hasUnmarkedHolder(lock) ? 1 : 0; slots.length < resources; slot += 1) {
      if (!lock.takenSlots?.has(slot)) slots.push(slot);
    }
    return slots;
  });
}

/** A grant made while the lock had one resource has slot 0 without saying so, and keeps it if the lock grows. */
function hasUnmarkedHolder(lock: Lock): boolean {
  return lock.used > (lock.takenSlots?.size ?? 0);
}

export function markSlots(ticket: Ticket): void {
  if (!ticket.slots) return;
  for (const [position, lock] of ticket.locks.entries()) {
    for (const slot of ticket.slots[position] ?? []) (lock.takenSlots ??= new Set()).add(slot);
  }
}

/** Frees all but the grant's lowest `keep` slots. */
export function freeSlots(ticket: Ticket, keep: number): void {
  if (!ticket.slots) return;
  for (const [position, lock] of ticket.locks.entries()) {
    for (const slot of ticket.slots[position]?.splice(keep) ?? []) lock.takenSlots?.delete(slot);
  }
  if (keep === 0) ticket.slots = undefined;
}
