// What a token entitles its bearer to.
import { type Lock, Ticket } from "../model.js";
import { badToken, refuse, type Refused, tokenPaused } from "../refusals.js";
import type { State } from "../state.js";
import { isNamedBy } from "./misread-names.js";
import { hasLapsed } from "./tickets.js";

/** The live grant of the named lock that this token belongs to, paused or not. */
export function grantOf(state: State, name: string, token: string | undefined): Ticket | undefined {
  const ticket = token === undefined ? undefined : state.tickets.get(token);
  if (ticket?.status !== "held" || hasLapsed(state, ticket)) return undefined;
  return isNamedBy(state, ticket, name) ? ticket : undefined;
}

export function asHolder(state: State, { name, token }: { name: string; token?: string }): Ticket | Refused {
  const ticket = grantOf(state, name, token);
  if (!ticket) return badToken(state, name);
  return ticket.pause ? tokenPaused(name) : ticket;
}

/** The token's grant, or the lock itself if this is its admin token. */
export function asHolderOrAdmin(
  state: State,
  command: { name: string; token?: string; mayAdmin?: boolean },
): Ticket | Lock | Refused {
  const holder = asHolder(state, command);
  if (holder instanceof Ticket) return holder;
  const lock = state.locks.get(command.name);
  if (!lock || lock.settings.adminToken !== command.token) return holder;
  if (!command.mayAdmin) return refuse("denied", "The access policy does not let this caller use an admin token here.");
  return lock.settings.adminPaused ? tokenPaused(lock.name) : lock;
}
