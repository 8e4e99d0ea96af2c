// A chore is work on one lock that is too much for one entry. It is stored with the lock, and each stamp continues it.
import type { Clearing, Lock } from "../model.js";
import type { State } from "../state.js";

/** Leaves the lock's queue, and the clearing if one is given, to a later entry. */
export function leaveForLater(state: State, lock: Lock, clearing?: Clearing): void {
  if (lock.chore && !clearing) return;
  linkChore(state, lock, state.index, clearing);
  state.changes.locks.add(lock.name);
}

/** Schedules a chore without marking the lock as changed, which is all that loading a checkpoint needs. */
export function linkChore(state: State, lock: Lock, index: number, clearing: Clearing | undefined): void {
  lock.chore ??= { lock, clearing, dueAt: index, heapIndex: -1 };
  lock.chore.clearing = clearing;
  state.chores.schedule(lock.chore, index);
}

export function dropChore(state: State, lock: Lock): void {
  if (lock.chore) state.chores.remove(lock.chore);
  lock.chore = undefined;
  state.touch(lock);
}
