import { assert } from "../../runtime/assert.js";
import { LEASE_BYTES } from "../costs.js";
import { Lease, type Outcome } from "../model.js";
import { CHANGED, leaseEnded, overLimit, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { makeRoom } from "./budget.js";
import { endGrant, endWaiter, isUnconfirmed } from "./tickets.js";

/** Opening a lease that is open renews it. */
export function openLease(state: State, id: string, ttlMs: number): Outcome {
  if (state.leases.has(id)) return renewLease(state, id);
  if (state.leases.size >= state.limits.leases) return overLimit("leases", state.limits.leases);
  const refusal = makeRoom(state, LEASE_BYTES);
  if (refusal) return refusal;
  const lease = addLease(state, id, ttlMs);
  state.longestLeaseMs = Math.max(state.longestLeaseMs, ttlMs);
  setLeaseDeadline(state, lease, state.now + ttlMs);
  return CHANGED;
}

export function addLease(state: State, id: string, ttlMs: number): Lease {
  const lease = new Lease(id, ttlMs);
  state.leases.set(id, lease);
  state.bytes += LEASE_BYTES;
  return lease;
}

export function removeLease(state: State, lease: Lease): void {
  assert(lease.tickets.size === 0, "a lease outlives its tickets");
  state.leases.delete(lease.id);
  state.leaseTimers.remove(lease);
  state.bytes -= LEASE_BYTES;
  state.changes.leases.add(lease.id);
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
  assert(lease.dueAt <= state.now, "a lease is swept only once it has run out");
  let taken = 0;
  for (let ticket = lease.tickets.first; ticket; ticket = lease.tickets.first) {
    if (taken >= steps || !state.allowance.hasSteps) return Math.max(1, taken);
    taken += 1;
    if (ticket.status === "waiting") endWaiter(state, ticket, () => leaseEnded().error);
    else endGrant(state, ticket, isUnconfirmed(ticket) ? "cancelled" : lease.closed ? "released" : "expired");
  }
  removeLease(state, lease);
  return Math.max(1, taken);
}
