// `as`: a grant under a public name, which is a claim in a scope of its own. Whoever gives the name is the holder, so a
// lock has at most one grant under each.
import type { StreamRequest } from "../../protocol/commands.js";
import { STEP_LIMITS } from "../../protocol/limits.js";
import { type Lock, type Outcome, PUBLIC_SCOPE, Ticket } from "../model.js";
import { missing, overLimit, refuse, type Refused, tokenPaused } from "../refusals.js";
import type { State } from "../state.js";
import { searchClaims } from "./claims.js";
import { markDelivered } from "./tickets.js";

function grantUnder(state: State, name: string, publicName: string): Ticket | Refused | undefined {
  const match = searchClaims(state, { name, claim: { scope: PUBLIC_SCOPE, holder: publicName } }, { evenPaused: true });
  return match?.error ? match : match?.ticket;
}

export function asPublicHolder(state: State, name: string, publicName: string): Ticket | Refused {
  if (!state.locks.has(name)) return missing(state, name);
  const ticket = grantUnder(state, name, publicName) ?? refuse("bad_token", `${name} is not held as ${publicName}.`);
  return ticket instanceof Ticket && ticket.pause ? tokenPaused(name) : ticket;
}

/** Answers an acquire with `as` from what the locks have under that name. Undefined if it is to go on as a new one. */
export function askAgain(
  state: State,
  request: StreamRequest<"acquire"> & { as: string },
  wanted: { readonly names: readonly string[]; readonly locks: readonly Lock[]; readonly resources: number },
): Outcome | undefined {
  const { as, lease, ttl, until } = request;
  if (lease !== undefined && ttl === undefined && until === undefined) {
    return refuse("invalid", "A grant with as outlives its caller, so it cannot stay on a lease. Give ttl or until.");
  }
  for (const lock of wanted.locks) {
    const held = grantUnder(state, lock.name, as);
    if (held && !(held instanceof Ticket)) return held;
    const waiting = lock.queue?.withPublicName(as) ?? [];
    const earlier = held ?? waiting[0];
    const differs = earlier && differingTerm(earlier, request, wanted.names, wanted.resources);
    if (differs) {
      const stands = held ? "held" : "waited for";
      return refuse("invalid", `${lock.name} is ${stands} as ${as} on other terms: ${differs} must be the same.`);
    }
    if (held) return held.pause ? tokenPaused(lock.name) : share(state, held);
    const { rivalWaiters } = STEP_LIMITS;
    if (waiting.length >= rivalWaiters) return overLimit("waiters under one as", rivalWaiters);
  }
  return undefined;
}

/** The owner, the note and what governs only the wait may differ. */
function differingTerm(
  { locks, resources, serial, turn, lifetime }: Ticket,
  request: StreamRequest<"acquire">,
  names: readonly string[],
  wantedResources: number,
): string | undefined {
  if (locks.length !== names.length || !locks.every(({ name }) => names.includes(name))) return "names";
  if (resources !== wantedResources) return "mode and resources";
  if (serial !== request.serial || turn?.retry !== (request.retry ?? false)) return "serial and retry";
  const isAsLong = turn.until === (request.until ?? null) && lifetime?.ttlMs === (request.ttl ?? Infinity);
  return isAsLong ? undefined : "ttl and until";
}

/** The first caller may have died or be about to give up. Neither must end a grant that this one has been told of. */
function share(state: State, ticket: Ticket): Outcome {
  ticket.turn &&= { ...ticket.turn, isAskedAgain: true };
  markDelivered(state, ticket);
  return { changed: true, token: ticket.token };
}
