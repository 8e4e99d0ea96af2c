// A claim lets an interface that has no tokens renew, release or steal a grant by naming it. A grant without one is out
// of their reach, and so is a grant claimed in another scope.
import type { StreamRequest } from "../../protocol/requests.js";
import type { CommandOf } from "../commands.js";
import type { Lock, Outcome, Ticket } from "../model.js";
import { CHANGED, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { extend } from "./holding.js";
import { endGrant, hasLapsed } from "./tickets.js";

function claimedGrants(state: State, { name, claim: wanted }: StreamRequest<"release_claim">): Ticket[] {
  return (state.locks.get(name)?.holders() ?? []).filter(
    (ticket) =>
      ticket.claim?.scope === wanted.scope &&
      (wanted.holder === undefined || wanted.holder === ticket.claim.holder) &&
      (wanted.version === undefined || wanted.version === ticket.claim.version) &&
      !ticket.pause &&
      !hasLapsed(state, ticket),
  );
}

export function updateClaim(state: State, command: CommandOf<"update_claim">): Outcome {
  const [ticket] = claimedGrants(state, command);
  if (!ticket?.claim) return UNCHANGED;
  if (command.version !== undefined) ticket.claim = { ...ticket.claim, version: command.version };
  if (command.ttl !== undefined) extend(state, ticket, command.ttl);
  state.changes.tickets.add(ticket);
  return { changed: true, token: ticket.token };
}

export function releaseClaim(state: State, command: CommandOf<"release_claim">): Outcome {
  const matches = claimedGrants(state, command).filter(({ mode }) => (command.mode ?? mode) === mode);
  for (const ticket of command.all ? matches : matches.slice(0, 1)) endGrant(state, ticket, "released");
  return matches.length > 0 ? CHANGED : UNCHANGED;
}

/** The grants that a steal must end, oldest first; undefined if the request may not end them all, or there are none. */
export function stealableGrants(
  state: State,
  locks: readonly Lock[],
  resources: number,
  { steal, steal_below, claim }: StreamRequest<"acquire">,
): Set<Ticket> | undefined {
  if (!claim || (!steal && steal_below === undefined) || state.quarantineEndsAt !== undefined) return undefined;
  const victims = new Set<Ticket>();
  for (const lock of locks) {
    const inTheWay = grantsInTheWay(lock, resources);
    // A steal overtakes a queue only by taking the place of a holder.
    if (lock.shutter || (lock.queue && inTheWay.length === 0)) return undefined;
    for (const holder of inTheWay) {
      if (holder.pause || holder.claim?.scope !== claim.scope) return undefined;
      if (holder.claim.version >= (steal_below ?? Infinity)) return undefined;
      victims.add(holder);
    }
  }
  return victims.size > 0 ? victims : undefined;
}

function grantsInTheWay(lock: Lock, resources: number): Ticket[] {
  if (lock.isShared) return resources === 0 ? [] : lock.holders();
  let excess = resources === 0 ? lock.used : lock.used + resources - lock.settings.resources;
  return lock.holders().filter((holder) => {
    const needed = excess > 0;
    excess -= holder.resources;
    return needed;
  });
}
