// Expires leases, grants and waits. Time advances only when a stamp, the leader's timestamp on an entry, is applied.
import type { Ticket } from "../model.js";
import { inTheWay } from "../refusals.js";
import type { State } from "../state.js";
import { continueChores } from "./clearing.js";
import { forgetOldReplies } from "./exactly-once.js";
import { endFreeze, findFrozen, reopenQueues } from "./freezes.js";
import { sweepLease } from "./leases.js";
import { endGrant, endWaiter, fits, isUnconfirmed } from "./tickets.js";

/** The gap between the wall clock and the lease clock jitters. Ignoring this much keeps displayed times steady. */
const WALL_JITTER_MS = 20;

/** By default a slice is 250 steps. Those take 2 to 8 ms, and an entry may have five slices. */
const SLICES_PER_SWEEP = 8;

/** Each kind of work gets an allowance of its own, so that none can hold up another. */
export function applyStamp(state: State, now: number, wall: number): void {
  const { allowance, remembered, limits } = state;
  state.now = Math.max(state.now, now);
  if (Math.abs(wall - state.wall) > WALL_JITTER_MS) state.wallOffset = wall - state.now;
  beginSlice(state);
  for (let steps = limits.sweepSteps; steps > 0 && allowance.hasSteps && state.nextExpiryAt <= state.now;) {
    steps -= expireNext(state, steps);
  }
  beginSlice(state);
  forgetOldReplies(state);
  for (
    let steps = limits.sweepSteps;
    steps > 0 && allowance.hasSteps && remembered.nextDueAt <= now && remembered.oldest;
    steps -= 1
  ) {
    state.removeLock(remembered.oldest);
    allowance.spend(1);
  }
  beginSlice(state);
  continueChores(state);
  reopenQueues(state);
  beginSlice(state);
}

export function beginSlice({ allowance, rulesVersion, limits }: State): void {
  allowance.beginSlice(rulesVersion < 2 ? Infinity : Math.ceil(limits.sweepSteps / SLICES_PER_SWEEP));
}

function expireNext(state: State, steps: number): number {
  const dueAt = state.nextExpiryAt;
  const lease = state.leaseTimers.first;
  const ticket = state.ticketTimers.first;
  const delay = state.lockDelays.first;
  if (lease?.dueAt === dueAt) return sweepLease(state, lease, steps);
  if (ticket?.dueAt === dueAt) expireTicket(state, ticket);
  else if (delay?.dueAt === dueAt) {
    state.lockDelays.remove(delay);
    delay.lock.delay = undefined;
    state.touch(delay.lock);
  } else if (state.freezeTimers.first) endFreeze(state, state.freezeTimers.first);
  return 1;
}

function expireTicket(state: State, ticket: Ticket): void {
  if (ticket.status === "held") return endGrant(state, ticket, isUnconfirmed(ticket) ? "cancelled" : "expired");
  const { locks, resources, priority } = ticket;
  const lock =
    locks.find((each) => each.queue?.first !== ticket || !fits(state, each, resources, priority)) ?? locks[0];
  const names = locks.map(({ name }) => name);
  endWaiter(state, ticket, () => inTheWay(state, "timeout", lock.name, findFrozen(state, names, priority)));
}
