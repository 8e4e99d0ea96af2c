// Reads. They change nothing, and so take no place in the log.
import { variableName } from "../protocol/context.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import type { LockDetail, Replies } from "../protocol/replies.js";
import type { Request } from "../protocol/requests.js";
import { type Answer, standingOf } from "./answers.js";
import type { Query } from "./commands.js";
import { DEFAULT_SETTINGS, type Lock, type Ticket } from "./model.js";
import { notFound, tokenPaused } from "./refusals.js";
import { grantOf } from "./rules/authority.js";
import { hasLapsed } from "./rules/tickets.js";
import type { State } from "./state.js";
import { contextView, formatTime, holderView, listing, pastView, summaryView, waiterView } from "./views.js";

export function query(state: State, request: Query, maySee: (name: string) => boolean): Answer {
  if (request.op === "ls") return { reply: list(state, request, maySee) };
  if (request.op === "follow") return { reply: standingOf(state, request.token, state.tickets.get(request.token)) };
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
  const matches = (holder: Ticket): boolean =>
    (holder.id === id || holder.fence === fence) && !hasLapsed(state, holder);
  const grant = token === undefined ? lock?.holders().find(matches) : grantOf(state, name, token);
  if (token !== undefined && grant?.pause) return tokenPaused(name);
  return { reply: { live: grant !== undefined, holder: grant ? holderView(state, grant, lock) : null } };
}

function show(state: State, lock: Lock, { limit = REQUEST_LIMITS.pageSize, waiter }: Request<"show">): LockDetail {
  const waiters: Ticket[] = [];
  let position: number | null = null;
  let place = 0;
  for (const ticket of lock.queue ?? []) {
    place += 1;
    if (ticket.id === waiter) position = place;
    if (place <= limit) waiters.push(ticket);
    else if (waiter === undefined || ticket.id > waiter) break;
  }
  const shutUntilAt = Math.max(lock.shutter?.dueAt ?? 0, state.quarantineEndsAt ?? 0);
  const holders = lock.holders(limit);
  return {
    ...summaryView(lock),
    holders: listing(holders, (holder) => holderView(state, holder, lock)),
    waiters: listing(waiters, waiterView),
    context: contextView(lock),
    position,
    shut_until: shutUntilAt > 0 ? formatTime(shutUntilAt + state.wallOffset) : null,
  };
}

/** How many locks one page may examine, which keeps a search of millions from stalling the node. */
const LOCKS_EXAMINED = 120_000;

function list(state: State, request: Request<"ls">, maySee: (name: string) => boolean): Replies["ls"] {
  const { prefix = "", held, after, limit = 100 } = request;
  const contains = request.contains?.toLowerCase();
  const matches = (lock: Lock): boolean =>
    (held === undefined || held === lock.holderCount > 0) &&
    (contains === undefined || lock.name.toLowerCase().includes(contains)) &&
    maySee(lock.name);
  const total = state.locks.size;

  if (request.order === "contended") {
    const waiting = (lock: Lock): number => lock.queue?.size ?? 0;
    const contended = [...state.contended].filter((lock) => lock.name.startsWith(prefix) && matches(lock));
    const locks = new Set(
      contended.sort((a, b) => waiting(b) - waiting(a) || (a.name < b.name ? -1 : 1)).slice(0, limit),
    );
    for (const isWanted of [(lock: Lock) => lock.holderCount > 0, () => true]) {
      const accept = (lock: Lock): boolean => isWanted(lock) && !locks.has(lock) && matches(lock);
      for (const lock of scan(state, { prefix, after, limit: limit - locks.size, accept }).found) locks.add(lock);
    }
    return { locks: [...locks].map(summaryView), next: null, total };
  }
  const { found, next } = scan(state, { prefix, after, limit, accept: matches, mayStopAt: maySee });
  return { locks: found.map(summaryView), next, total };
}

interface Scan {
  prefix: string;
  after: string | undefined;
  limit: number;
  accept: (lock: Lock) => boolean;
  /** A page's `next` is a lock's name, so a page may end only at one that the caller may see. */
  mayStopAt?: (name: string) => boolean;
}

function scan(state: State, { prefix, after, limit, accept, mayStopAt }: Scan): { found: Lock[]; next: string | null } {
  const found: Lock[] = [];
  let examined = 0;
  let last: string | null = null;
  let next: string | null = null;
  const from = after !== undefined && after > prefix ? after : prefix;
  state.locksInOrder.forRange(from, state.locksInOrder.maxKey() ?? "", true, (name, lock) => {
    if (!name.startsWith(prefix)) return { break: true };
    if (name === after) return undefined;
    if (found.length >= limit || (examined >= LOCKS_EXAMINED && last !== null && (mayStopAt?.(last) ?? true))) {
      next = last;
      return { break: true };
    }
    if (accept(lock)) found.push(lock);
    examined += 1;
    last = name;
    return undefined;
  });
  return { found, next };
}
