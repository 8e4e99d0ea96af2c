import type { Lock } from "../model.js";
import type { State } from "../state.js";
import { leaveForLater } from "./chores.js";
import { endIfOversized } from "./lifecycle.js";
import { fits, grantToWaiter, hasLapsed } from "./tickets.js";

/**
 * Runs at the end of every log index: grants what can now be granted, and schedules idle locks to be forgotten.
 * Granting comes last so that no index both makes a grant and ends it, which would give two conflicting grants the same
 * fence.
 */
export function settle(state: State): void {
  const { unsettled, remembered, limits } = state;
  if (unsettled.length === 0) return;
  // A grant of several locks adds the others to the list as it is walked.
  for (const lock of unsettled) if (lock.queue) advanceQueue(state, lock);
  for (let lock = unsettled.pop(); lock; lock = unsettled.pop()) {
    if (lock.isInUse || lock.settings.created) remembered.schedule(lock, Infinity);
    else if (state.locks.get(lock.name) === lock) remembered.schedule(lock, state.now + limits.rememberedLockMs);
  }
  while (remembered.first && (remembered.size > limits.rememberedLocks || state.locks.size > limits.locks)) {
    state.removeLock(remembered.first);
  }
}

/**
 * Only the head of a queue is ever granted, so a large request or a writer is never overtaken. A waiter for several
 * locks joins all their queues at once; all queues thus agree on one order, and cannot wait for each other in a cycle.
 */
function advanceQueue(state: State, lock: Lock): void {
  for (let head = lock.queue?.first; head; head = lock.queue?.first) {
    // The sweep removes a lapsed waiter, and the queue moves on then.
    if (hasLapsed(state, head)) return;
    const { locks, resources } = head;
    const isNext = locks.every((wanted) => wanted.queue?.first === head && fits(state, wanted, resources));
    if (!isNext && resources <= lock.settings.resources) return;
    if (!state.allowance.hasSteps) return leaveForLater(state, lock);
    // Left in place, a request that can no longer fit would block the queue for ever.
    if (!endIfOversized(state, lock, head)) grantToWaiter(state, head);
  }
}
