// A lock's past grants. Every change to them goes through here, which keeps count of their size.
import { pastBytes, reportBytes } from "../costs.js";
import type { EndReport, Lock, Past } from "../model.js";
import type { State } from "../state.js";

/** The endings that a lock keeps even once they have dropped out of its history. */
type KeptApart = Pick<Lock, "lastRelease" | "lastSuccess">;

const RESULTS_ALONE = { ok: { result: "ok" }, failed: { result: "failed" } } as const;

/** Undefined if it says nothing. */
export function endReport({ result, detail, by, note }: EndReport): EndReport | undefined {
  if ((detail ?? by ?? note) === undefined) return result && RESULTS_ALONE[result];
  return { result, detail, by, note };
}

/** A grant must end even when the state is full. Its result then stays, and only the texts are dropped. */
export function affordable(state: State, report: EndReport | undefined, lockCount: number): EndReport | undefined {
  const bytes = lockCount * reportBytes(report);
  return bytes > 0 && state.bytes + bytes > state.budget ? endReport({ result: report?.result }) : report;
}

export const historyLimit = (state: State, lock: Lock): number =>
  lock.settings.keepHistory ?? state.limits.historyPerLock;

/** The size of those kept apart that are not in the history. */
function apartBytes({ history = [], lastRelease, lastSuccess }: Lock): number {
  const releaseBytes = bytesUnlessIn(history, lastRelease);
  return releaseBytes + (lastSuccess?.id === lastRelease?.id ? 0 : bytesUnlessIn(history, lastSuccess));
}

const bytesUnlessIn = (history: readonly Past[], past: Past | undefined): number =>
  !past || past === history[history.length - 1] || history.includes(past) ? 0 : pastBytes(past);

function historyBytes(lock: Lock): number {
  return (lock.history ?? []).reduce((sum, past) => sum + pastBytes(past), apartBytes(lock));
}

export function addToHistory(state: State, lock: Lock, past: Past): void {
  let change = pastBytes(past) - apartBytes(lock);
  if (past.end === "released") lock.lastRelease = past;
  if (past.report?.result === "ok") lock.lastSuccess = past;
  if (!lock.history) lock.history = [past];
  else if (lock.history.push(past) > historyLimit(state, lock)) change -= pastBytes(lock.history.shift());
  else if (lock.history.length === 2) state.withHistory.add(lock);
  state.resize(lock, change + apartBytes(lock));
}

export function setHistory(state: State, lock: Lock, history: Past[], apart: KeptApart): void {
  const before = historyBytes(lock);
  if (history.length > 1) state.withHistory.add(lock);
  else if ((lock.history?.length ?? 0) > 1) state.withHistory.delete(lock);
  lock.history = history.length > 0 ? history : undefined;
  lock.lastRelease = apart.lastRelease;
  lock.lastSuccess = apart.lastSuccess;
  state.resize(lock, historyBytes(lock) - before);
}

/** The last ending always stays, since the next holder is told of it. */
export function cutHistory(state: State, lock: Lock, length = 0): void {
  setHistory(state, lock, lock.history?.slice(-Math.max(1, length)) ?? [], lock);
  state.changes.locks.add(lock.name);
}
