import { namesOf, type Request, type StreamRequest } from "../../protocol/commands.js";
import { REQUEST_LIMITS, STEP_LIMITS } from "../../protocol/limits.js";
import type { Claim } from "../../protocol/replies.js";
import { stepsOfTicket } from "../allowance.js";
import { lockBytes, newTicketBytes } from "../costs.js";
import { type Lifetime, type Lock, type Outcome, PUBLIC_SCOPE, Ticket, type Turn } from "../model.js";
import {
  inTheWay,
  leaseEnded,
  NEEDS_LEASE,
  notFound,
  overLimit,
  PUT_OFF,
  refuse,
  type Refused,
  SUPERSEDED,
  wasDeleted,
} from "../refusals.js";
import type { State } from "../state.js";
import { makeRoom } from "./budget.js";
import { stealableGrants } from "./claims.js";
import { checkDeadlock } from "./deadlock.js";
import { findFrozen } from "./freezes.js";
import { misreadLock } from "./misread-names.js";
import { askAgain } from "./public-names.js";
import { checkClock, isInDoubt, isSpent, notWhole, spentSerial } from "./serials.js";
import { findSuperseded, gaveWay } from "./superseding.js";
import { endGrant, endWaiter, enqueue, fits, grant, setLease } from "./tickets.js";

/** Nodes of release 0.1 write `timeout` to the log when the caller gave that in place of `wait`. */
export type Acquire = StreamRequest<"acquire"> & { key?: string; timeout?: number };

/** What a request asks for. `locks` are those of the names that exist. */
interface Wanted {
  readonly names: readonly string[];
  readonly locks: readonly Lock[];
  readonly resources: number;
}

export function acquire(state: State, request: Acquire): Outcome {
  const names = namesOf(request);
  const resources = resourcesOf(request);
  const locks: Lock[] = [];
  for (const name of names) {
    const lock = state.locks.get(name);
    const refusal = checkLock(state, name, lock, resources, request);
    if (refusal) return refusal;
    if (lock) locks.push(lock);
  }
  const wanted = { names, locks, resources };
  const { as, priority = 0 } = request;
  const answered =
    (as === undefined ? undefined : askAgain(state, { ...request, as }, wanted)) ??
    checkTerms(state, request) ??
    checkSerial(state, request, locks) ??
    checkRoom(state, names.length, locks) ??
    checkSize(state, request, wanted);
  if (answered) return answered;

  const obstacle = locks.find((lock) => lock.queue?.precedes(priority) || !fits(state, lock, resources, priority));
  const frozen = findFrozen(state, names, priority);
  const isFree = obstacle === undefined && frozen === undefined;
  const victims = isFree || frozen ? undefined : stealableGrants(state, locks, resources, request);
  if (victims && "error" in victims) return victims;
  const mustWait = !isFree && !victims;
  if (mustWait && waitOf(request) === 0)
    return { error: inTheWay(state, "busy", obstacle?.name ?? request.name, frozen) };

  const superseded = request.supersede ? findSuperseded(state, names, request, mustWait) : NOBODY;
  if ("error" in superseded) return superseded;
  if (mustWait) return queueUp(state, request, wanted, superseded);
  if (state.allowance.putsOff(stepsOfTicket(names.length, resources))) return PUT_OFF;
  const isAlone = resources > 0 && locks.every((lock) => lock.settings.resources === 1);
  const noRoom = makeRoomFor(state, request, wanted, isAlone);
  if (noRoom) return noRoom;
  endSuperseded(state, superseded, request);
  for (const victim of victims ?? []) endGrant(state, victim, "stolen");
  return grantAtOnce(state, names, resources, request);
}

/** Whether it would be granted at once, at a glance. Nothing but speed may depend on this. */
export function seemsFree(state: State, request: Request<"acquire">): boolean {
  const resources = resourcesOf(request);
  return namesOf(request).every((name) => {
    const lock = state.locks.get(name);
    return !lock || (!lock.queue && fits(state, lock, resources, request.priority ?? 0));
  });
}

const resourcesOf = ({ mode, resources = 1 }: Request<"acquire">): number => (mode === "shared" ? 0 : resources);

const NOBODY: readonly Ticket[] = [];

const waitOf = ({ wait, timeout }: Acquire): number => wait ?? timeout ?? 0;

function endSuperseded(state: State, waiters: readonly Ticket[], winner: Acquire): void {
  for (const waiter of waiters) endWaiter(state, waiter, () => gaveWay(waiter.locks[0].name, winner), SUPERSEDED);
}

/** An equal serial may wait to see whether the grant that took it ever reaches its caller. */
function checkSerial(state: State, request: Acquire, locks: readonly Lock[]): Refused | undefined {
  const { serial, steal, steal_below } = request;
  const wrongClock = checkClock(state, request.clock);
  if (wrongClock || serial === undefined) return wrongClock;
  const mayWait = waitOf(request) > 0 && !steal && steal_below === undefined;
  const spent = locks.find(
    (lock) => isSpent(lock, serial) && !(mayWait && isInDoubt(lock) && serial === lock.serial?.highest),
  );
  return spent && spentSerial(spent, serial);
}

export function grantAtOnce(state: State, names: readonly string[], resources: number, request: Acquire): Outcome {
  const ticket = newTicket(state, names, resources, request);
  // The caller learns of this grant in the reply, so there is nothing to confirm.
  if (ticket.lifetime) setLease(state, ticket, undefined);
  grant(state, ticket);
  return { changed: true, token: ticket.token };
}

function queueUp(state: State, request: Acquire, wanted: Wanted, superseded: readonly Ticket[]): Outcome {
  const { names, locks, resources } = wanted;
  if (request.lease === undefined) return NEEDS_LEASE;
  const { waitersPerLock } = state.limits;
  if (locks.some((lock) => (lock.queue?.size ?? 0) >= waitersPerLock)) {
    return overLimit("waiters on one lock", waitersPerLock);
  }
  const holding = (request.holding ?? []).flatMap((token) => {
    const held = state.tickets.get(token);
    return held?.status === "held" ? held : [];
  });
  const { owner = "", priority = 0 } = request;
  const refusal =
    checkDeadlock(state, { locks, resources, priority, owner, holding, leaving: superseded }) ??
    makeRoomFor(state, request, wanted, false);
  if (refusal) return refusal;

  endSuperseded(state, superseded, request);
  const ticket = newTicket(state, names, resources, request);
  if (holding.length > 0) ticket.holding = holding.map(({ id }) => id);
  ticket.key = request.key;
  enqueue(state, ticket, Math.min(state.now + waitOf(request), ticket.lifetime?.untilAt ?? Infinity));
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
  if (lock?.isBeingDeleted) return PUT_OFF;
  if (request.must_exist && !lock?.settings.created) return notFound(name);
  const size = lock?.settings.resources ?? 1;
  return checkShare(name, size, resources, request.serial) ?? checkMisreadName(state, name);
}

/** Refuses a request that a lock of this size could never grant. */
export function checkShare(
  name: string,
  size: number,
  resources: number,
  serial: number | undefined,
): Refused | undefined {
  if (resources > size) return refuse("invalid", `resources=${resources} can never be granted: ${name} has ${size}.`);
  return serial !== undefined && resources < size ? notWhole(name, size) : undefined;
}

export function checkMisreadName(state: State, name: string): Refused | undefined {
  if (!misreadLock(state, name)) return undefined;
  const why = "before the cluster was upgraded, it was filed without its leading byte order mark";
  return refuse("busy", `${name} may be held: ${why}. Try again once the grants from that time have ended.`);
}

function checkSize(state: State, request: Acquire, { names, locks, resources }: Wanted): Refused | undefined {
  if (state.rulesVersion < 2) return undefined;
  const { slotsPerGrant, claimsPerLock } = STEP_LIMITS;
  if (names.length * resources > slotsPerGrant) {
    return refuse("limit", `names times resources is over the limit of ${slotsPerGrant}.`, "too_large");
  }
  const hasTooManyClaims = claimOf(request) && locks.some((lock) => lock.claimedCount >= claimsPerLock);
  return hasTooManyClaims ? overLimit("grants with a claim on one lock", claimsPerLock) : undefined;
}

function makeRoomFor(state: State, request: Acquire, wanted: Wanted, isAlone: boolean): Refused | undefined {
  const { names, locks, resources } = wanted;
  let bytes = requestBytes(request, names, resources, isAlone);
  if (locks.length < names.length) for (const name of names) if (!state.locks.has(name)) bytes += lockBytes(name);
  return makeRoom(state, bytes, locks);
}

/** What the request's ticket would add to the state. */
export function requestBytes(request: Acquire, names: readonly string[], resources: number, isAlone: boolean): number {
  const { owner = "", note = "", holding } = request;
  const shape = {
    lockCount: names.length,
    resources,
    isAlone,
    holdingCount: holding?.length ?? 0,
    hasTurn: turnOf(request) !== undefined,
  };
  return newTicketBytes({ owner, note, claim: claimOf(request) }, shape);
}

function turnOf({ priority = 0, supersede = false, serial, retry = false, as, until }: Acquire): Turn | undefined {
  if (priority === 0 && !supersede && serial === undefined && as === undefined) return undefined;
  const asked = as === undefined ? null : (until ?? null);
  return { priority, supersede, serial: serial ?? null, retry, until: asked, isAskedAgain: false };
}

function claimOf({ claim, as }: Acquire): Claim | undefined {
  if (as !== undefined) return { scope: PUBLIC_SCOPE, holder: as, version: 0 };
  return claim && { scope: claim.scope, holder: claim.holder ?? "", version: claim.version ?? 0 };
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

/** Checks the limit on locks. Idle locks that are merely remembered can be evicted, so they do not count. */
export function checkRoom(state: State, wanted: number, existing: readonly Lock[]): Refused | undefined {
  let added = wanted;
  for (const lock of existing) if (lock.heapIndex < 0) added -= 1;
  const { locks } = state.limits;
  return added > 0 && state.locks.size - state.remembered.size + added > locks ? overLimit("locks", locks) : undefined;
}

function newTicket(state: State, names: readonly string[], resources: number, request: Acquire): Ticket {
  const locks = names.map((name) => state.locks.get(name) ?? state.addLock(name)) as [Lock, ...Lock[]];
  const owner = state.owners.of(request.owner ?? "");
  const ticket = new Ticket(state.index, request.token, locks, owner, resources, state.wall);
  const { note, lease } = request;
  if (note !== undefined) ticket.note = note;
  ticket.claim = claimOf(request);
  ticket.turn = turnOf(request);
  ticket.lifetime = lifetimeOf(state, request);
  state.tickets.set(ticket.token, ticket);
  if (lease !== undefined) setLease(state, ticket, state.leases.get(lease));
  return ticket;
}

function lifetimeOf(state: State, { ttl, until, lease }: Acquire): Lifetime | undefined {
  if (until !== undefined) return { ttlMs: Infinity, untilAt: until - state.wallOffset };
  return ttl === undefined && lease !== undefined ? undefined : state.lifetimes.of(ttl ?? Infinity);
}
