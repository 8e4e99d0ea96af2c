import { REQUEST_LIMITS } from "../../protocol/limits.js";
import type { StreamRequest } from "../../protocol/requests.js";
import { namesOf } from "../../protocol/validate.js";
import { type Lifetime, type Lock, type Outcome, Ticket } from "../model.js";
import { inTheWay, leaseEnded, notFound, overLimit, refuse, type Refused, wasDeleted } from "../refusals.js";
import type { State } from "../state.js";
import { stealableGrants } from "./claims.js";
import { findDeadlock } from "./deadlock.js";
import { endGrant, enqueue, fits, grant, setLease } from "./tickets.js";

export type Acquire = StreamRequest<"acquire"> & { key?: string };

export function acquire(state: State, request: Acquire): Outcome {
  const names = namesOf(request);
  const resources = request.mode === "shared" ? 0 : (request.resources ?? 1);
  const locks: Lock[] = [];
  for (const name of names) {
    const lock = state.locks.get(name);
    const refusal = checkLock(state, name, lock, resources, request);
    if (refusal) return refusal;
    if (lock) locks.push(lock);
  }
  const refusal = checkTerms(state, request) ?? checkRoom(state, names.length, locks);
  if (refusal) return refusal;

  const obstacle = locks.find((lock) => lock.queue !== undefined || !fits(state, lock, resources));
  const isFree = obstacle === undefined && state.quarantineEndsAt === undefined;
  const victims = isFree ? undefined : stealableGrants(state, locks, resources, request);
  if (isFree || victims) {
    for (const victim of victims ?? []) endGrant(state, victim, "stolen");
    const ticket = newTicket(state, names, resources, request);
    // The caller learns of this grant in the reply, so there is nothing to confirm.
    if (ticket.lifetime) setLease(state, ticket, undefined);
    grant(state, ticket);
    return { changed: true, token: ticket.token };
  }

  const waitMs = request.wait ?? request.timeout ?? 0;
  if (waitMs === 0) return { error: inTheWay(state, "busy", obstacle?.name ?? request.name, obstacle) };
  return queueUp(state, request, { names, locks, resources, waitMs });
}

function queueUp(
  state: State,
  request: Acquire,
  { names, locks, resources, waitMs }: { names: string[]; locks: Lock[]; resources: number; waitMs: number },
): Outcome {
  if (request.lease === undefined) return refuse("invalid", "To wait, give a lease.");
  const { waitersPerLock } = state.limits;
  if (locks.some((lock) => (lock.queue?.size ?? 0) >= waitersPerLock)) {
    return overLimit("waiters on one lock", waitersPerLock);
  }
  const holding = request.holding?.flatMap((token) => {
    const held = state.tickets.get(token);
    return held?.status === "held" ? held.id : [];
  });
  const cycle = holding?.length && findDeadlock(state, { locks, resources, owner: request.owner ?? "", holding });
  if (cycle) return refuse("deadlock", cycle);

  const ticket = newTicket(state, names, resources, request);
  if (holding?.length) ticket.holding = holding;
  ticket.key = request.key;
  enqueue(state, ticket, Math.min(state.now + waitMs, ticket.lifetime?.untilAt ?? Infinity));
  return { changed: true, token: ticket.token };
}

function checkLock(
  state: State,
  name: string,
  lock: Lock | undefined,
  resources: number,
  request: Acquire,
): Refused | undefined {
  if (!lock && state.marks.has(name)) return wasDeleted(name);
  if (request.must_exist && !lock?.settings.created) return notFound(name);
  const size = lock?.settings.resources ?? 1;
  return resources > size ? tooLarge(name, size, resources) : undefined;
}

export function tooLarge(name: string, size: number, resources: number): Refused {
  return refuse("invalid", `resources=${resources} can never be granted: ${name} has ${size}.`);
}

export function checkTerms(state: State, request: Pick<Acquire, "token" | "lease" | "until">): Refused | undefined {
  if (state.tickets.has(request.token))
    return refuse("invalid", "That token is in use. Make a new one for each acquire.");
  if (request.lease !== undefined && (state.leases.get(request.lease)?.dueAt ?? 0) <= state.now) return leaseEnded();
  if (request.until !== undefined) {
    if (request.until <= state.wall) return refuse("invalid", "until must be in the future.");
    if (request.until - state.wall > REQUEST_LIMITS.durationMs) {
      return refuse("limit", "until is over the limit of 10 years from now.", "too_large");
    }
  }
  const { tickets } = state.limits;
  return state.tickets.size >= tickets ? overLimit("grants and waiters", tickets) : undefined;
}

/** Remembered locks give way to new ones, so only the others count. */
export function checkRoom(state: State, wanted: number, existing: readonly Lock[]): Refused | undefined {
  let added = wanted;
  for (const lock of existing) if (lock.heapIndex < 0) added -= 1;
  const { locks } = state.limits;
  return added > 0 && state.locks.size - state.remembered.size + added > locks ? overLimit("locks", locks) : undefined;
}

function newTicket(state: State, names: readonly string[], resources: number, request: Acquire): Ticket {
  const locks = names.map((name) => state.locks.get(name) ?? state.addLock(name)) as [Lock, ...Lock[]];
  const ticket = new Ticket(
    state.index,
    request.token,
    locks,
    state.owners.of(request.owner ?? ""),
    resources,
    state.wall,
  );
  const { note, claim, lease } = request;
  if (note !== undefined) ticket.note = note;
  if (claim) ticket.claim = { scope: claim.scope, holder: claim.holder ?? "", version: claim.version ?? 0 };
  ticket.lifetime = lifetimeOf(state, request);
  state.tickets.set(ticket.token, ticket);
  if (lease !== undefined) setLease(state, ticket, state.leases.get(lease));
  return ticket;
}

function lifetimeOf(state: State, { ttl, until, lease }: Acquire): Lifetime | undefined {
  if (until !== undefined) return { ttlMs: Infinity, untilAt: until - state.wallOffset };
  return ttl === undefined && lease !== undefined ? undefined : state.lifetimes.of(ttl ?? Infinity);
}
