// A lock's past grants. Every change to them goes through here, which keeps count of their size.
import { pastBytes } from "../costs.js";
import type { Lock, Past } from "../model.js";
import type { State } from "../state.js";

/** `lastRelease` is counted separately only once it has dropped out of the history. */
function historyBytes({ history = [], lastRelease }: Lock): number {
  const apart = lastRelease && !history.includes(lastRelease) ? pastBytes(lastRelease) : 0;
  return history.reduce((sum, past) => sum + pastBytes(past), apart);
}

export function addToHistory(state: State, lock: Lock, past: Past): void {
  let change = pastBytes(past);
  if (past.end === "released") {
    if (lock.lastRelease && !lock.history?.includes(lock.lastRelease)) change -= pastBytes(lock.lastRelease);
    lock.lastRelease = past;
  }
  if (!lock.history) lock.history = [past];
  else if (lock.history.push(past) > state.limits.historyPerLock) {
    const dropped = lock.history.shift();
    if (dropped !== lock.lastRelease) change -= pastBytes(dropped);
  } else if (lock.history.length === 2) state.withHistory.add(lock);
  state.resize(lock, change);
}

export function setHistory(state: State, lock: Lock, history: Past[], lastRelease: Past | undefined): void {
  const before = historyBytes(lock);
  if (history.length > 1) state.withHistory.add(lock);
  else if ((lock.history?.length ?? 0) > 1) state.withHistory.delete(lock);
  lock.history = history.length > 0 ? history : undefined;
  lock.lastRelease = lastRelease;
  state.resize(lock, historyBytes(lock) - before);
}

/** Keeps the last ending, which the next holder is told of, and the last release, which the lock's context shows. */
export function cutHistory(state: State, lock: Lock): void {
  setHistory(state, lock, lock.history?.slice(-1) ?? [], lock.lastRelease);
  state.changes.locks.add(lock.name);
}
