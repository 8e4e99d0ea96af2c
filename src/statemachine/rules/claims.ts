// A claim lets an interface that has no tokens renew, release or steal a grant by naming it. A grant without one is out
// of their reach, and so is a grant claimed in another scope.
import type { StreamRequest } from "../../protocol/commands.js";
import { STEP_LIMITS } from "../../protocol/limits.js";
import { asVersion1Reads } from "../../protocol/rules-version.js";
import { LOOK } from "../allowance.js";
import type { CommandOf } from "../commands.js";
import type { ClaimFilter, Lock, Outcome, Ticket } from "../model.js";
import { CHANGED, overLimit, PUT_OFF, type Refused, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { clear, matchesClaim } from "./clearing.js";
import { extend } from "./holding.js";
import { endGrant, stepsOf } from "./tickets.js";

interface Match {
  readonly error?: undefined;
  readonly lock: Lock;
  readonly ticket: Ticket;
  readonly filter: ClaimFilter;
  /** Set if only grants with a lower fence can be meant. */
  readonly fenceBelow?: number;
}

/** The oldest grant that the request names. */
function findClaimed(state: State, request: StreamRequest<"release_claim">): Match | Refused | undefined {
  const match = searchClaims(state, request);
  const misread = match || state.rulesVersion < 2 ? request : asVersion1Reads(request);
  if (misread === request) return match;
  // Version 1 may have stored the claim or name without its byte order mark, while the holder still sends the original.
  const older = searchClaims(state, misread);
  if (!older || older.error) return older;
  const fenceBelow = Math.max(state.version2Index, older.ticket.fence + 1);
  return older.ticket.id < state.version2Index ? { ...older, fenceBelow } : undefined;
}

export function searchClaims(
  state: State,
  { name, claim, mode }: StreamRequest<"release_claim">,
  { evenPaused = false } = {},
): Match | Refused | undefined {
  const lock = state.locks.get(name);
  if (!lock) return undefined;
  const { scope, holder = null, version = null } = claim;
  const filter = { scope, holder, version, mode: mode ?? null };
  let steps = 0;
  for (const ticket of lock.claimedHolders()) {
    if (matchesClaim(state, ticket, filter, evenPaused)) return { lock, ticket, filter };
    state.allowance.spend(LOOK);
    if (state.allowance.putsOff((steps += LOOK))) return PUT_OFF;
  }
  return undefined;
}

export function updateClaim(state: State, command: CommandOf<"update_claim">): Outcome {
  const match = findClaimed(state, command);
  if (match?.error) return match;
  const ticket = match?.ticket;
  if (!ticket?.claim) return UNCHANGED;
  if (command.version !== undefined) ticket.claim = { ...ticket.claim, version: command.version };
  if (command.ttl !== undefined) extend(state, ticket, command.ttl);
  state.changes.tickets.add(ticket);
  return { changed: true, token: ticket.token };
}

export function releaseClaim(state: State, command: CommandOf<"release_claim">): Outcome {
  const match = findClaimed(state, command);
  if (!match || match.error) return match ?? UNCHANGED;
  if (command.all)
    return clear(state, match.lock, { kind: "claim", claim: match.filter, fenceBelow: match.fenceBelow });
  endGrant(state, match.ticket, "released");
  return CHANGED;
}

/** The grants that a steal must end, oldest first; undefined if the request may not end them all, or there are none. */
export function stealableGrants(
  state: State,
  locks: readonly Lock[],
  resources: number,
  { steal, steal_below, claim, priority = 0 }: StreamRequest<"acquire">,
): Set<Ticket> | Refused | undefined {
  if (!claim || (!steal && steal_below === undefined)) return undefined;
  const victims = new Set<Ticket>();
  let steps = 0;
  for (const lock of locks) {
    if (lock.delay) return undefined;
    let takesAPlace = false;
    for (const holder of grantsInTheWay(lock, resources)) {
      if (holder.pause || holder.claim?.scope !== claim.scope) return undefined;
      if (holder.claim.version >= (steal_below ?? Infinity)) return undefined;
      takesAPlace = true;
      if (victims.has(holder)) continue;
      victims.add(holder);
      state.allowance.spend(LOOK);
      if (state.allowance.putsOff((steps += stepsOf(holder)))) return PUT_OFF;
      const { stolenGrants } = STEP_LIMITS;
      if (state.rulesVersion >= 2 && steps > stolenGrants) return overLimit("grants for one steal", stolenGrants);
    }
    // A steal overtakes a queue only by taking the place of a holder.
    if (lock.queue?.precedes(priority) && !takesAPlace) return undefined;
  }
  return victims.size > 0 ? victims : undefined;
}

function* grantsInTheWay(lock: Lock, resources: number): Generator<Ticket> {
  if (lock.isShared) {
    if (resources > 0) yield* lock.holders();
    return;
  }
  let excess = resources === 0 ? lock.used : lock.used + resources - lock.settings.resources;
  for (const holder of lock.holders()) {
    if (excess <= 0) return;
    excess -= holder.resources;
    yield holder;
  }
}
