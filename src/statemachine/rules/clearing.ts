// A clearing ends many of a lock's grants, for a delete or for a release by force, by an admin or by claim. It does as
// much as its entry's allowance permits, and later stamps do the rest. The caller is answered once it has finished.
import { LOOK } from "../allowance.js";
import type { ClaimFilter, Clearing, Lock, Outcome, Ticket } from "../model.js";
import { CHANGED, PUT_OFF, wasDeleted } from "../refusals.js";
import type { State } from "../state.js";
import { dropChore, leaveForLater } from "./chores.js";
import { markDeleted } from "./marks.js";
import { endGrant, endWaiter, hasLapsed, shrink } from "./tickets.js";

/** Starts a clearing. A lock can have only one at a time, so a second is put off. */
export function clear(state: State, lock: Lock, terms: Pick<Clearing, "kind"> & Partial<Clearing>): Outcome {
  if (lock.chore?.clearing) return PUT_OFF;
  const { kind, fenceBelow = state.index, claim = null, resources = Infinity, report } = terms;
  const clearing = { kind, fenceBelow, claim, resources, passed: { fence: 0, id: 0 }, ...(report && { report }) };
  if (!continueClearing(state, lock, clearing)) {
    leaveForLater(state, lock, clearing);
    state.touch(lock);
  }
  return CHANGED;
}

/** Gives the chores a turn each, for as long as the allowance lasts. Their queues move when the index is settled. */
export function continueChores(state: State): void {
  const { chores, allowance } = state;
  for (let left = chores.size; left > 0 && chores.first && allowance.hasSteps; left -= 1) {
    const { lock, clearing } = chores.first;
    if (clearing && !continueClearing(state, lock, clearing)) leaveForLater(state, lock, clearing);
    else dropChore(state, lock);
    allowance.spend(1);
  }
}

/** Returns whether it has finished. */
function continueClearing(state: State, lock: Lock, clearing: Clearing): boolean {
  const { allowance } = state;
  const deleted = clearing.kind === "delete" ? wasDeleted(lock.name).error : undefined;
  while (deleted && lock.queue?.first) {
    if (!allowance.hasSteps) return false;
    endWaiter(state, lock.queue.first, () => deleted, clearing.report);
  }
  while (clearing.resources > 0) {
    const holder = lock.holderAfter(clearing.passed);
    if (!holder || holder.fence >= clearing.fenceBelow) break;
    if (!allowance.hasSteps) return false;
    clearing.passed = { fence: holder.fence, id: holder.id };
    if (deleted) endGrant(state, holder, "invalidated", clearing.report, () => deleted);
    else clearGrant(state, holder, clearing);
  }
  if (deleted) markDeleted(state, lock, clearing.report);
  return true;
}

function clearGrant(state: State, holder: Ticket, clearing: Clearing): void {
  const isSpared = clearing.claim
    ? !matchesClaim(state, holder, clearing.claim)
    : (clearing.kind === "admin" && holder.pause) || (clearing.resources < Infinity && holder.resources === 0);
  if (isSpared) return state.allowance.spend(LOOK);
  const taken = Math.min(clearing.resources, holder.resources);
  clearing.resources -= taken;
  if (taken < holder.resources) shrink(state, holder, holder.resources - taken);
  else endGrant(state, holder, clearing.claim ? "released" : "invalidated", clearing.report);
}

export function matchesClaim(
  state: State,
  ticket: Ticket,
  { scope, holder, version, mode }: ClaimFilter,
  evenPaused = false,
): boolean {
  return (
    ticket.claim?.scope === scope &&
    (holder === null || holder === ticket.claim.holder) &&
    (version === null || version === ticket.claim.version) &&
    (mode === null || mode === ticket.mode) &&
    (evenPaused || !ticket.pause) &&
    !hasLapsed(state, ticket)
  );
}
