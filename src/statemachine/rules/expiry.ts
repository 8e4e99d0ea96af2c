// What the passing of time does. Time passes only when a stamp is applied.
import type { Ticket } from "../model.js";
import { inTheWay } from "../refusals.js";
import type { State } from "../state.js";
import { forgetOldReplies } from "./exactly-once.js";
import { sweepLease } from "./leases.js";
import { endGrant, endWaiter, fits } from "./tickets.js";

/** Two clocks read one after the other differ a little each time; displayed times should not. */
const WALL_JITTER_MS = 20;

export function applyStamp(state: State, now: number, wall: number): void {
  state.now = Math.max(state.now, now);
  if (Math.abs(wall - state.wall) > WALL_JITTER_MS) state.wallOffset = wall - state.now;
  for (let steps = state.limits.sweepSteps; steps > 0 && state.nextDueAt <= state.now;) {
    steps -= expireNext(state, steps);
  }
  forgetOldReplies(state);
  const { remembered } = state;
  for (let steps = state.limits.sweepSteps; steps > 0 && remembered.first && remembered.nextDueAt <= now; steps -= 1) {
    state.removeLock(remembered.first);
  }
}

function expireNext(state: State, steps: number): number {
  const dueAt = state.nextDueAt;
  const lease = state.leaseTimers.first;
  const ticket = state.ticketTimers.first;
  const shutter = state.shutters.first;
  if (lease?.dueAt === dueAt) return sweepLease(state, lease, steps);
  if (ticket?.dueAt === dueAt) expireTicket(state, ticket);
  else if (shutter?.dueAt === dueAt) {
    state.shutters.remove(shutter);
    shutter.lock.shutter = undefined;
    state.touch(shutter.lock);
  } else {
    state.quarantineEndsAt = undefined;
    for (const lock of [...state.contended].sort((a, b) => (a.name < b.name ? -1 : 1))) state.touch(lock);
  }
  return 1;
}

function expireTicket(state: State, ticket: Ticket): void {
  if (ticket.status === "held")
    return endGrant(state, ticket, ticket.lifetime && ticket.lease ? "cancelled" : "expired");
  const { locks, resources } = ticket;
  const lock = locks.find((each) => each.queue?.first !== ticket || !fits(state, each, resources)) ?? locks[0];
  endWaiter(state, ticket, () => inTheWay(state, "timeout", lock.name, lock));
}
