// Reads. They change nothing, and so take no place in the log.
import type { Request } from "../protocol/commands.js";
import { variableName } from "../protocol/context.js";
import type { TokenState } from "../protocol/replies.js";
import type { Answer } from "./handlers.js";
import { DEFAULT_SETTINGS } from "./lock-settings.js";
import { type Lock, type Ticket } from "./model.js";
import { GRANT_ENDED, notFound, tokenPaused } from "./refusals.js";
import { grantOf } from "./rules/authority.js";
import { historyLimit } from "./rules/history.js";
import { hasLapsed } from "./rules/tickets.js";
import type { State } from "./state.js";
import { contextView, grantView, holderView, listing, pastView } from "./views.js";

export function exists(state: State, { name, true_value, false_value }: Request<"exists">): Answer<"exists"> {
  const lock = state.locks.get(name);
  const { trueValue, falseValue } = lock?.settings ?? DEFAULT_SETTINGS;
  return {
    reply: { exists: lock !== undefined, value: lock ? (true_value ?? trueValue) : (false_value ?? falseValue) },
  };
}

export function readContext(state: State, { name, get_values }: Request<"context">): Answer<"context"> {
  const lock = state.locks.get(name);
  return lock ? { reply: { context: contextView(lock, get_values?.map(variableName)) } } : notFound(name);
}

export function history(state: State, { name, after, limit }: Request<"history">): Answer<"history"> {
  const lock = state.locks.get(name);
  if (!lock) return notFound(name);
  const kept = (lock.history ?? []).toReversed().slice(0, historyLimit(state, lock));
  // If the page before ended at a grant that has since given way, so have all that are older.
  const start = after === undefined ? 0 : kept.findIndex(({ id }) => id === after) + 1 || kept.length;
  const page = listing(kept.slice(start, start + (limit ?? kept.length)), pastView);
  return { reply: { history: page, next: start + page.length < kept.length ? (page.at(-1)?.id ?? null) : null } };
}

export function check(state: State, { name, token, id, fence }: Request<"check">): Answer<"check"> {
  const lock = state.locks.get(name);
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

export function tokenStateOf(state: State, token: string, ticket: Ticket | undefined): TokenState {
  if (ticket?.status === "held" && !ticket.isFinished)
    return { token, grant: grantView(state, ticket), queued: null, ended: null };
  if (ticket?.status === "waiting") return { token, grant: null, queued: { id: ticket.id }, ended: null };
  return { token, grant: null, queued: null, ended: GRANT_ENDED.error };
}
