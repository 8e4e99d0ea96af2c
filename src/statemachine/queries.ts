// Reads. They change nothing, and so take no place in the log.
import { variableName } from "../protocol/context.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import type { LockDetail } from "../protocol/replies.js";
import type { Request } from "../protocol/requests.js";
import { type Answer, tokenStateOf } from "./answers.js";
import type { Query } from "./commands.js";
import { list, type Listing } from "./listing.js";
import { DEFAULT_SETTINGS, type Lock, type Ticket } from "./model.js";
import { notFound, tokenPaused } from "./refusals.js";
import { grantOf } from "./rules/authority.js";
import { hasLapsed } from "./rules/tickets.js";
import type { State } from "./state.js";
import { contextView, formatTime, holderView, listing, pastView, summaryView, waiterView } from "./views.js";

export function query(state: State, request: Query, maySee?: (name: string) => boolean): Answer | Listing {
  if (request.op === "ls") return list(state, request, maySee);
  if (request.op === "follow") return { reply: tokenStateOf(state, request.token, state.tickets.get(request.token)) };
  const lock = state.locks.get(request.name);
  if (request.op === "check") return check(state, lock, request);
  if (request.op === "exists") {
    const { trueValue, falseValue } = lock?.settings ?? DEFAULT_SETTINGS;
    const value = lock ? (request.true_value ?? trueValue) : (request.false_value ?? falseValue);
    return { reply: { exists: lock !== undefined, value } };
  }
  if (!lock) return notFound(request.name);
  switch (request.op) {
    case "context":
      return { reply: { context: contextView(lock, request.get_values?.map(variableName)) } };
    case "show":
      return { reply: show(state, lock, request) };
    case "history":
      return { reply: { history: (lock.history ?? []).map(pastView).reverse() } };
  }
}

function check(state: State, lock: Lock | undefined, { name, token, id, fence }: Request<"check">): Answer {
  const grant = token === undefined ? lock && liveGrant(state, lock, id, fence) : grantOf(state, name, token);
  if (token !== undefined && grant?.pause) return tokenPaused(name);
  return { reply: { live: grant !== undefined, holder: grant ? holderView(state, grant, lock) : null } };
}

function liveGrant(state: State, lock: Lock, id: number | undefined, fence = 0): Ticket | undefined {
  if (id !== undefined) {
    const holder = lock.holderFromId(id);
    return holder?.id === id && !hasLapsed(state, holder) ? holder : undefined;
  }
  for (let holder = lock.holderAfter({ fence, id: 0 }); holder?.fence === fence; holder = lock.holderAfter(holder)) {
    if (!hasLapsed(state, holder)) return holder;
  }
  return undefined;
}

function show(state: State, lock: Lock, { limit = REQUEST_LIMITS.pageSize, waiter }: Request<"show">): LockDetail {
  const waiters: Ticket[] = [];
  for (const ticket of lock.queue ?? []) {
    if (waiters.length >= limit) break;
    waiters.push(ticket);
  }
  const position =
    waiter !== undefined && lock.queue?.has({ id: waiter }) ? lock.queue.countUpTo({ id: waiter }) : null;
  const shutUntilAt = Math.max(lock.delay?.dueAt ?? 0, state.quarantineEndsAt ?? 0);
  const holders = lock.oldestHolders(limit);
  return {
    ...summaryView(lock),
    holders: listing(holders, (holder) => holderView(state, holder, lock)),
    waiters: listing(waiters, waiterView),
    context: contextView(lock),
    position,
    shut_until: shutUntilAt > 0 ? formatTime(shutUntilAt + state.wallOffset) : null,
  };
}
