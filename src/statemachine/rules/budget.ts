// Keeps the state within its memory budget. History and idle locks are evicted only when a request needs more room.
import { formatBytes } from "../../protocol/bytes.js";
import type { Lock } from "../model.js";
import { PUT_OFF, refuse, type Refused } from "../refusals.js";
import type { State } from "../state.js";
import { cutHistory } from "./history.js";

/** From this share of the budget on, history and remembered locks make room for what is new. */
const NEARLY_FULL = 0.9;

/**
 * Makes room for so many more bytes, or says why not. `needed` are locks that the request has found and relies on.
 *
 * It frees twice what is asked for, so that a state over its budget shrinks while it is used. A request that has freed
 * as much as it adds passes even then.
 */
export function makeRoom(state: State, bytes: number, needed: readonly Lock[] = []): Refused | undefined {
  const { budget, allowance, remembered, withHistory } = state;
  if (bytes <= 0 || state.bytes + bytes <= NEARLY_FULL * budget) return undefined;
  for (const lock of needed.filter(({ heapIndex }) => heapIndex >= 0)) {
    // Keep it from being evicted below. `settle` makes it evictable again, unless the request has put it to use.
    remembered.schedule(lock, Infinity);
    state.touch(lock);
  }
  const before = state.bytes;
  const goal = Math.max(before - 2 * bytes, NEARLY_FULL * budget - bytes);
  const canFree = (): boolean => withHistory.size > 0 || remembered.size > 0;
  while (state.bytes > goal && allowance.hasSteps && canFree()) {
    const unwanted = remembered.leastWanted(state.rulesVersion);
    if (withHistory.first) cutHistory(state, withHistory.first);
    else if (unwanted) state.removeLock(unwanted);
    allowance.spend(1);
  }
  if (state.bytes + bytes <= Math.max(budget, before)) return undefined;
  return canFree() ? PUT_OFF : stateFull(budget);
}

function stateFull(budget: number): Refused {
  const advice = "Release or delete locks, or give the members more memory (see max_state_bytes).";
  return refuse("limit", `The cluster's state is at its limit of ${formatBytes(budget)}. ${advice}`, "state_full");
}
