// The life of a ticket: queued, granted, ended. Every command changes holders and queues through these functions alone.
import type { Refusal } from "../../protocol/errors.js";
import type { GrantEnd } from "../../protocol/replies.js";
import { assert } from "../../runtime/assert.js";
import { stepsOfTicket } from "../allowance.js";
import { toSeconds } from "../collections/seconds.js";
import { WaitQueue } from "../collections/wait-queue.js";
import { outcomeBytes, ticketBytes } from "../costs.js";
import { endedBadly, type EndReport, type Lease, type Lock, type Past, type Ticket } from "../model.js";
import { WAIT_ABANDONED, whoAndWhy } from "../refusals.js";
import type { State } from "../state.js";
import { freezeOn } from "./freezes.js";
import { addToHistory, affordable } from "./history.js";
import { removeKey } from "./keys.js";
import { awaitsConfirmation, confirmSerial, leavesSerialUnused, settleSerial, takeSerial } from "./serials.js";
import { freeSlots, markSlots, pickSlots } from "./slots.js";
import { indexSuperseding } from "./superseding.js";

/** Whether a request could be granted beside the present holders, queue aside. `resources` is 0 for a shared one. */
export function fits(state: State, lock: Lock, resources: number, priority: number): boolean {
  if (lock.delay || lock.isBeingDeleted || freezeOn(state, lock.name, priority)) return false;
  return resources === 0 ? lock.used === 0 : resources <= lock.available;
}

/** Whether this is a grant that its caller has yet to confirm. If it runs out meanwhile, it counts as cancelled. */
export function isUnconfirmed(ticket: Ticket): boolean {
  return ticket.lease !== undefined && (ticket.lifetime !== undefined || awaitsConfirmation(ticket));
}

export function markDelivered(state: State, ticket: Ticket): void {
  if (ticket.lifetime) setLease(state, ticket, undefined);
  confirmSerial(state, ticket);
}

/** Whether the ticket or its lease is past its deadline. The sweep that removes it may not have reached it yet. */
export function hasLapsed(state: State, ticket: Ticket): boolean {
  return ticket.dueAt <= state.now || (ticket.lease !== undefined && ticket.lease.dueAt <= state.now);
}

export function setLease(state: State, ticket: Ticket, lease: Lease | undefined): void {
  ticket.lease?.tickets.delete(ticket);
  lease?.tickets.add(ticket);
  ticket.lease = lease;
  state.changes.tickets.add(ticket);
}

export function setDeadline(state: State, ticket: Ticket, dueAt: number): void {
  state.ticketTimers.schedule(ticket, Math.min(dueAt, ticket.capAt ?? Infinity));
  state.changes.tickets.add(ticket);
}

/** Enters a waiter in the queues and indexes. Loading a checkpoint does the same. */
export function linkWaiter(state: State, ticket: Ticket): void {
  state.waiterCount += 1;
  for (const lock of ticket.locks) {
    const last = lock.queue?.last;
    assert(last?.priority !== ticket.priority || last.id < ticket.id, "a waiter queues behind those of its priority");
    if (lock.queue) state.contended.delete(lock);
    (lock.queue ??= new WaitQueue<Ticket>()).add(ticket);
    state.contended.add(lock);
  }
  for (const id of ticket.holding ?? []) state.heldUpBy.set(id, (state.heldUpBy.get(id) ?? new Set()).add(ticket));
  if (ticket.turn?.supersede) indexSuperseding(state, ticket, true);
  reweigh(state, ticket);
}

function unlinkWaiter(state: State, ticket: Ticket): void {
  assert(ticket.status === "waiting", "only a waiter can leave a queue");
  state.waiterCount -= 1;
  for (const lock of ticket.locks) {
    state.contended.delete(lock);
    const wasQueued = lock.queue?.delete(ticket);
    assert(wasQueued, "a waiter is in the queue of each of its locks");
    if (lock.queue?.size === 0) lock.queue = undefined;
    else state.contended.add(lock);
  }
  for (const id of ticket.holding ?? []) {
    const waiters = state.heldUpBy.get(id);
    if (waiters?.delete(ticket) && waiters.size === 0) state.heldUpBy.delete(id);
  }
  ticket.holding = undefined;
  if (ticket.turn?.supersede) indexSuperseding(state, ticket, false);
}

export function linkHolder(state: State, ticket: Ticket): void {
  ticket.status = "held";
  for (const lock of ticket.locks) {
    lock.addHolder(ticket);
    lock.used += ticket.resources;
  }
  markSlots(state, ticket);
  reweigh(state, ticket);
}

function reweigh(state: State, ticket: Ticket): void {
  state.resize(ticket, ticketBytes(ticket) - ticket.bytes);
}

export const stepsOf = (ticket: Ticket): number => stepsOfTicket(ticket.locks.length, ticket.resources);

export function enqueue(state: State, ticket: Ticket, waitEndsAt: number): void {
  state.allowance.spend(ticket.locks.length);
  linkWaiter(state, ticket);
  setDeadline(state, ticket, waitEndsAt);
  for (const lock of ticket.locks) state.record("queued", lock, ticket);
}

export function grant(state: State, ticket: Ticket): void {
  assert(ticket.status === "waiting" && ticket.fence === 0, "a ticket is granted once");
  state.allowance.spend(stepsOf(ticket));
  let maxHoldMs = Infinity;
  for (const lock of ticket.locks) {
    assert(fits(state, lock, ticket.resources, ticket.priority), "a grant conflicts with no holder");
    assert(lock.fence <= state.index, "a lock's fence never falls");
    maxHoldMs = Math.min(maxHoldMs, lock.settings.maxHoldMs);
    // Of several locks, report one whose last grant ended badly, since that is the one to clean up after.
    if (!ticket.previous || !endedBadly(ticket.previous)) ticket.previous = lock.history?.at(-1) ?? ticket.previous;
    lock.fence = state.index;
    lock.acquireSecond = toSeconds(state.wall);
  }
  ticket.fence = state.index;
  ticket.sinceTime = state.wall;
  ticket.slots = pickSlots(ticket);
  if (maxHoldMs !== Infinity) ticket.capAt = state.now + maxHoldMs;
  linkHolder(state, ticket);
  takeSerial(state, ticket);
  const { lifetime } = ticket;
  setDeadline(state, ticket, lifetime ? Math.min(state.now + lifetime.ttlMs, lifetime.untilAt) : Infinity);
  for (const lock of ticket.locks) state.record("acquired", lock, ticket);
  if (ticket.publicName === undefined) return;
  for (const twin of ticket.locks[0].queue?.withPublicName(ticket.publicName) ?? [])
    endWaiter(state, twin, () => GRANTED_AS);
}

const GRANTED_AS: Refusal = {
  code: "lost",
  message: "Another request under the same as was granted. Ask again to get that grant.",
  reason: "granted_as",
};

export function grantToWaiter(state: State, ticket: Ticket): void {
  state.observer.waited(state.wall - ticket.sinceTime);
  unlinkWaiter(state, ticket);
  grant(state, ticket);
  settleKey(state, ticket, undefined);
  state.observer.ticketChanged(ticket);
}

export function endWaiter(state: State, ticket: Ticket, why: () => Refusal, report?: EndReport): void {
  state.allowance.spend(ticket.locks.length);
  unlinkWaiter(state, ticket);
  settleKey(state, ticket, why);
  forget(state, ticket);
  for (const lock of ticket.locks) state.record("left", lock, ticket, report);
  state.observer.ticketChanged(ticket, why);
}

/** A cancelled grant is one that its caller never had. It did no work, so it leaves no trace in the lock's past. */
export function endGrant(
  state: State,
  ticket: Ticket,
  end: GrantEnd | "cancelled",
  report?: EndReport,
  why?: () => Refusal,
): void {
  assert(ticket.status === "held", "only a live grant can end");
  assert(ticket.fence < state.index, "no index both makes a grant and ends it");
  state.allowance.spend(stepsOf(ticket));
  const isSerialUnused = leavesSerialUnused(ticket, end);
  const past = end === "cancelled" || ticket.isFinished ? undefined : toPast(state, ticket, end, report);
  freeSlots(state, ticket, 0);
  for (const lock of ticket.locks) {
    lock.removeHolder(ticket);
    lock.used -= ticket.resources;
    assert(lock.used >= 0 && (lock.used === 0 || lock.holderCount > 0), "the resources in use are the holders'");
    if (past) addToHistory(state, lock, past);
    if (lock.serial) settleSerial(state, lock, ticket, isSerialUnused, report);
    if (past?.end === "expired" && lock.settings.lockDelayMs > 0)
      shut(state, lock, state.now + lock.settings.lockDelayMs);
    state.record(end, lock, ticket, report);
  }
  forget(state, ticket);
  state.observer.ticketChanged(ticket, why ?? (() => lostGrant(ticket, end, report)));
}

/** Records a grant as released, and leaves it in place for this much longer, whatever becomes of its caller. */
export function finishGrant(state: State, ticket: Ticket, keepMs: number, report: EndReport | undefined): void {
  state.allowance.spend(stepsOf(ticket));
  const past = toPast(state, ticket, "released", report);
  ticket.isFinished = true;
  ticket.lifetime = state.lifetimes.of(keepMs);
  setLease(state, ticket, undefined);
  setDeadline(state, ticket, state.now + keepMs);
  for (const lock of ticket.locks) {
    addToHistory(state, lock, past);
    settleSerial(state, lock, ticket, false, report);
    state.record("finished", lock, ticket, report);
  }
  // Its deadline may have moved earlier, so nobody may go on counting on it.
  state.observer.ticketChanged(ticket, () => lostGrant(ticket, "released", undefined));
}

/** Leaves an exclusive grant with fewer resources. With none, it is shared. */
export function shrink(state: State, ticket: Ticket, resources: number): void {
  assert(ticket.status === "held" && resources < ticket.resources, "only a live grant shrinks, and it never grows");
  state.allowance.spend(stepsOf(ticket));
  freeSlots(state, ticket, resources);
  for (const lock of ticket.locks) lock.used -= ticket.resources - resources;
  ticket.resources = resources;
  reweigh(state, ticket);
  state.changes.tickets.add(ticket);
  for (const lock of ticket.locks) state.record(resources === 0 ? "downgraded" : "shrunk", lock, ticket);
  state.observer.ticketChanged(ticket);
}

export function shut(state: State, lock: Lock, dueAt: number): void {
  lock.delay ??= { lock, dueAt, heapIndex: -1 };
  state.lockDelays.schedule(lock.delay, Math.max(dueAt, lock.delay.dueAt));
}

function lostGrant(ticket: Ticket, end: GrantEnd | "cancelled", report: EndReport | undefined): Refusal {
  const how = end === "expired" ? "has expired" : `was ${end}`;
  return { code: "lost", message: `The grant of ${ticket.locks[0].name} ${how}${whoAndWhy(report)}.` };
}

function toPast(state: State, ticket: Ticket, end: GrantEnd, said: EndReport | undefined): Past {
  const { id, fence, owner, note, mode, resources, claim, sinceTime: acquireTime, priority } = ticket;
  const serial = leavesSerialUnused(ticket, end) ? undefined : ticket.serial;
  const report = affordable(state, said, ticket.locks.length);
  return {
    id,
    fence,
    owner,
    note,
    mode,
    resources,
    claim,
    acquireTime,
    endTime: state.wall,
    end,
    priority,
    serial,
    report,
  };
}

/** Updates the idempotency key of a wait that has ended. The key's retention period starts only now. */
function settleKey(state: State, ticket: Ticket, why: (() => Refusal) | undefined): void {
  const keyed = ticket.key === undefined ? undefined : state.keys.get(ticket.key);
  ticket.key = undefined;
  if (!keyed) return;
  const error = why?.();
  // A repeat must be carried out afresh, to find the grant.
  if (error === GRANTED_AS) return removeKey(state, keyed);
  if (error) {
    state.bytes -= outcomeBytes(keyed.outcome);
    keyed.outcome = { error: error.reason === "lease_ended" ? WAIT_ABANDONED : error };
    state.bytes += outcomeBytes(keyed.outcome);
  }
  state.keyTimers.schedule(keyed, state.now + state.limits.replyRetentionMs);
  state.changes.keys.add(keyed.key);
}

function forget(state: State, ticket: Ticket): void {
  ticket.status = "ended";
  ticket.lease?.tickets.delete(ticket);
  state.resize(ticket, -ticket.bytes);
  state.tickets.delete(ticket.token);
  state.ticketTimers.remove(ticket);
  if (ticket.stored) state.changes.tickets.add(ticket);
  else state.changes.tickets.delete(ticket);
}
