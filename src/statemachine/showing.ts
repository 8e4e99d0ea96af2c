// `show`. It pauses while it passes over many holders or waiters, and then lists each as it was when it was reached.
import type { Request } from "../protocol/commands.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import type { Answer } from "./handlers.js";
import type { Lock, Ticket } from "./model.js";
import { notFound } from "./refusals.js";
import { historyLimit } from "./rules/history.js";
import type { State } from "./state.js";
import {
  contextView,
  formatTime,
  freezeView,
  holderView,
  listing,
  runsView,
  summaryView,
  waiterView,
} from "./views.js";

/** How many tickets with short owners are passed over between pauses. */
const PASSED_BETWEEN_PAUSES = 4000;
const LETTERS_PER_TICKET = 64;

interface Selection {
  readonly listed: [ticket: Ticket, position: number][];
  /** How many match, if that took a search. */
  readonly found: number | undefined;
}

export function* show(state: State, request: Request<"show">): Generator<void, Answer<"show">> {
  const { name, waiter, skip_holders = 0, skip_waiters = 0 } = request;
  const lock = state.locks.get(name);
  if (!lock) return notFound(name);
  const holders = yield* select(request, skip_holders, (last) => (last ? lock.holderAfter(last) : lock.oldestHolder));
  const waiters = yield* select(request, skip_waiters, (last) => (last ? lock.queue?.after(last) : lock.queue?.first));
  const asked = waiter === undefined ? undefined : lock.queue?.withId(waiter);
  const reply = {
    ...summaryView(lock),
    holders: listing(holders.listed, ([holder]) => holderView(state, holder, lock)),
    waiters: listing(waiters.listed, ([ticket, position]) => waiterView(ticket, position)),
    context: contextView(lock),
    position: asked ? (lock.queue?.countUpTo(asked) ?? null) : null,
    shut_until: shutUntil(state, lock),
    holders_found: holders.found ?? lock.holderCount,
    waiters_found: waiters.found ?? lock.queue?.size ?? 0,
    freezes: [...state.freezes.covering(name), ...(state.quarantine ? [state.quarantine] : [])]
      .slice(0, FREEZES_SHOWN)
      .map((freeze) => freezeView(state, freeze)),
    keep_history: historyLimit(state, lock),
    ...runsView(lock),
  };
  return { reply };
}

/** Only freezes that are nested in each other cover one name, so more than a few are never seen in practice. */
const FREEZES_SHOWN = 16;

function shutUntil(state: State, lock: Lock): string | null {
  const shutUntilAt = Math.max(lock.delay?.dueAt ?? 0, state.quarantine?.dueAt ?? 0);
  return shutUntilAt > 0 ? formatTime(shutUntilAt + state.wallOffset) : null;
}

/** It never pauses unless it searches or skips, so a plain `show` is of one moment. */
function* select(
  { owner, limit = REQUEST_LIMITS.pageSize }: Request<"show">,
  skip: number,
  next: (last: Ticket | undefined) => Ticket | undefined,
): Generator<void, Selection> {
  const sought = owner?.toLowerCase();
  const listed: Selection["listed"] = [];
  let [position, found, passed] = [0, 0, 0];
  for (let ticket = next(undefined); ticket && (sought || listed.length < limit); ticket = next(ticket)) {
    position += 1;
    const isMatch = !sought || ticket.owner.toLowerCase().includes(sought);
    if (isMatch && ++found > skip && listed.length < limit) listed.push([ticket, position]);
    else if ((passed += Math.ceil((ticket.owner.length + 1) / LETTERS_PER_TICKET)) >= PASSED_BETWEEN_PAUSES) {
      passed = 0;
      yield;
    }
  }
  return { listed, found: sought ? found : undefined };
}
