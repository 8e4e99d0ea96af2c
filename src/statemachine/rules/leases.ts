import { Lease, type Outcome } from "../model.js";
import { CHANGED, leaseEnded, overLimit, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { endGrant, endWaiter } from "./tickets.js";

/** Opening a lease that is open renews it. */
export function openLease(state: State, id: string, ttlMs: number): Outcome {
  if (state.leases.has(id)) return renewLease(state, id);
  if (state.leases.size >= state.limits.leases) return overLimit("leases", state.limits.leases);
  const lease = new Lease(id, ttlMs);
  state.leases.set(id, lease);
  state.longestLeaseMs = Math.max(state.longestLeaseMs, ttlMs);
  setLeaseDeadline(state, lease, state.now + ttlMs);
  return CHANGED;
}

export function renewLease(state: State, id: string): Outcome {
  const lease = state.leases.get(id);
  if (!lease || lease.dueAt <= state.now) return leaseEnded();
  setLeaseDeadline(state, lease, state.now + lease.ttlMs);
  return CHANGED;
}

export function closeLease(state: State, id: string): Outcome {
  const lease = state.leases.get(id);
  if (!lease || lease.dueAt <= state.now) return UNCHANGED;
  lease.closed = true;
  setLeaseDeadline(state, lease, state.now);
  sweepLease(state, lease, state.limits.sweepSteps);
  return CHANGED;
}

function setLeaseDeadline(state: State, lease: Lease, dueAt: number): void {
  state.leaseTimers.schedule(lease, dueAt);
  state.changes.leases.add(lease.id);
}

/** Ends up to `steps` tickets of a lease that has run out, and the lease with the last. Returns the steps taken. */
export function sweepLease(state: State, lease: Lease, steps: number): number {
  const left = state.sweeping.get(lease) ?? [...lease.tickets].sort((a, b) => b.id - a.id);
  let taken = 0;
  while (taken < steps && lease.tickets.size > 0) {
    const ticket = left.pop();
    if (!ticket) throw new Error("a ticket joined a lease that had run out");
    if (!lease.tickets.has(ticket)) continue;
    taken += 1;
    if (ticket.status === "waiting") endWaiter(state, ticket, () => leaseEnded().error);
    else endGrant(state, ticket, ticket.lifetime ? "cancelled" : lease.closed ? "released" : "expired");
  }
  if (lease.tickets.size > 0) state.sweeping.set(lease, left);
  else {
    state.sweeping.delete(lease);
    state.leases.delete(lease.id);
    state.leaseTimers.remove(lease);
    state.changes.leases.add(lease.id);
  }
  return Math.max(1, taken);
}
