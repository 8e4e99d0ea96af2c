import type { Lock, Ticket } from "../model.js";
import { type Refused, SUPERSEDED } from "../refusals.js";
import type { State } from "../state.js";
import { checkShare } from "./acquire.js";
import { leaveForLater } from "./chores.js";
import { isInDoubt, isSpent, spentSerial } from "./serials.js";
import { endWaiter, fits, grantToWaiter, hasLapsed } from "./tickets.js";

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
    if (lock.isInUse || lock.isKept) remembered.schedule(lock, Infinity);
    else if (state.locks.get(lock.name) === lock) remembered.schedule(lock, state.now + limits.rememberedLockMs);
  }
  while (remembered.size > limits.rememberedLocks || state.locks.size > limits.locks) {
    const unwanted = remembered.leastWanted(state.rulesVersion);
    if (!unwanted) break;
    state.removeLock(unwanted);
  }
}

/**
 * Only the head of a queue is ever granted, so a large request or a writer is overtaken only by a higher priority. A
 * waiter for several locks joins all their queues at once, and all queues are sorted alike. They thus agree on one
 * order, and cannot wait for each other in a cycle.
 */
function advanceQueue(state: State, lock: Lock): void {
  for (let lowest = lock.queue?.lowestSerial; lowest && isOvertaken(lock, lowest); lowest = lock.queue?.lowestSerial) {
    if (!state.allowance.hasSteps) return leaveForLater(state, lock);
    endIfHopeless(state, lock, lowest);
  }
  for (let head = lock.queue?.first; head; head = lock.queue?.first) {
    // The sweep removes a lapsed waiter, and the queue moves on then.
    if (hasLapsed(state, head)) return;
    const { locks, resources, priority } = head;
    const isNext = locks.every((wanted) => wanted.queue?.first === head && fits(state, wanted, resources, priority));
    if (!isNext && !whyHopeless(lock, head)) return;
    if (!state.allowance.hasSteps) return leaveForLater(state, lock);
    // Left in place, a request that can no longer be granted would block the queue for ever.
    if (!(isNext ? locks : [lock]).some((each) => endIfHopeless(state, each, head))) grantToWaiter(state, head);
  }
}

const isOvertaken = (lock: Lock, { serial }: Ticket): boolean => isSpent(lock, serial) && !isInDoubt(lock);

/** Why the lock can never be granted to this waiter, since its size or its serial has changed. */
function whyHopeless(lock: Lock, waiter: Ticket): Refused | undefined {
  const { resources, serial } = waiter;
  if (serial !== undefined && isOvertaken(lock, waiter)) return spentSerial(lock, serial);
  return checkShare(lock.name, lock.settings.resources, resources, serial);
}

export function endIfHopeless(state: State, lock: Lock, waiter: Ticket): boolean {
  const error = whyHopeless(lock, waiter)?.error;
  if (error) endWaiter(state, waiter, () => error, error.code === "superseded" ? SUPERSEDED : undefined);
  return error !== undefined;
}
