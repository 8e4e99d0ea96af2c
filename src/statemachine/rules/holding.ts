// What a holder does with its grant, short of releasing it.
import type { CommandOf } from "../commands.js";
import { type Outcome, Ticket } from "../model.js";
import { CHANGED, refuse, tokenPaused, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { asHolder } from "./authority.js";
import { endGrant, endWaiter, hasLapsed, markDelivered, setDeadline, shrink } from "./tickets.js";

export function renew(state: State, command: CommandOf<"renew">): Outcome {
  const ticket = asHolder(state, command);
  if (!(ticket instanceof Ticket)) return ticket;
  if (ticket.isFinished) return refuse("bad_token", "That grant has been released, and is only being kept.");
  const { lifetime } = ticket;
  if (lifetime && (lifetime.ttlMs !== Infinity || lifetime.untilAt !== Infinity)) {
    const ttlMs = command.ttl ?? lifetime.ttlMs;
    if (ttlMs === Infinity) return refuse("invalid", "This grant was made with until. Give a ttl to extend it.");
    extend(state, ticket, ttlMs);
  } else if (command.ttl !== undefined) {
    const why = lifetime ? "has no expiry, and a deadline never moves earlier" : "lasts as long as its client's lease";
    return refuse("invalid", `This grant takes no ttl: it ${why}.`);
  }
  return { changed: true, token: ticket.token };
}

/** A deadline never moves earlier, since its holder may be counting on it. */
export function extend(state: State, ticket: Ticket, ttlMs: number): void {
  setDeadline(state, ticket, Math.max(ticket.dueAt, state.now + ttlMs));
}

export function downgrade(state: State, command: CommandOf<"downgrade">): Outcome {
  const ticket = asHolder(state, command);
  if (!(ticket instanceof Ticket)) return ticket;
  if (ticket.resources > 0) {
    const crowded = ticket.locks.find((lock) => lock.holderCount > 1);
    if (crowded) return refuse("busy", `${crowded.name} has other exclusive holders, which a shared grant excludes.`);
    shrink(state, ticket, 0);
  }
  return { changed: true, token: ticket.token };
}

/** The caller has heard of its grant, which may now outlive the lease that it waited on. */
export function confirm(state: State, { token }: CommandOf<"confirm">): Outcome {
  const ticket = state.tickets.get(token);
  if (ticket?.status !== "held" || hasLapsed(state, ticket)) return refuse("lost", "The grant has ended.");
  if (ticket.pause) return tokenPaused(ticket.locks[0].name);
  markDelivered(state, ticket);
  return { changed: true, token };
}

export function cancel(state: State, { token, used }: { token: string; used?: boolean }): Outcome {
  const ticket = state.tickets.get(token);
  if (!ticket || ticket.turn?.isAskedAgain) return UNCHANGED;
  if (ticket.status === "waiting")
    endWaiter(state, ticket, () => ({ code: "lost", message: "The wait was cancelled." }));
  else if (!ticket.pause) endGrant(state, ticket, used ? "expired" : "cancelled");
  else {
    // A paused grant stays held, but must not return to a lease whose client has let go of it.
    // If it was never confirmed, it has no time left either.
    const isUnconfirmed = ticket.pause.lease !== null && ticket.lifetime !== undefined;
    ticket.pause = { lease: null, ttlMs: isUnconfirmed ? 0 : ticket.pause.ttlMs };
    state.changes.tickets.add(ticket);
  }
  return CHANGED;
}
