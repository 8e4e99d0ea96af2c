// A deletion mark records that a name was deleted, so that the next acquire does not create the lock again.
import { assert } from "../../runtime/assert.js";
import { markBytes } from "../costs.js";
import type { EndReport, Lock } from "../model.js";
import type { State } from "../state.js";

export function markDeleted(state: State, lock: Lock, report: EndReport | undefined): void {
  assert(lock.holderCount === 0 && !lock.queue, "a deleted lock leaves no holder or waiter behind");
  state.record("deleted", lock, undefined, report);
  state.removeLock(lock);
  addMark(state, lock.name, state.index);
  state.changes.marks.add(lock.name);
  while (state.marksByAge.first && state.marks.size > state.limits.deletionMarks) {
    removeMark(state, state.marksByAge.first.name);
  }
}

export function addMark(state: State, name: string, index: number): void {
  const mark = { name, dueAt: index, heapIndex: -1 };
  state.marks.set(name, mark);
  state.marksByAge.schedule(mark, index);
  state.bytes += markBytes(name);
}

export function removeMark(state: State, name: string): void {
  const mark = state.marks.get(name);
  if (!mark) return;
  state.marks.delete(name);
  state.marksByAge.remove(mark);
  state.bytes -= markBytes(name);
  state.changes.marks.add(name);
}
