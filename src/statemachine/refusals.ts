// The refusals that the state machine answers with. None of them quotes a token.
import { formatDuration } from "../protocol/durations.js";
import { badTokenMessage, type ErrorCode, type ErrorReason, type Refusal } from "../protocol/errors.js";
import type { Holder } from "../protocol/replies.js";
import type { Lock, Outcome, Ticket } from "./model.js";
import type { State } from "./state.js";
import { holderView } from "./views.js";

export const CHANGED: Outcome = { changed: true };
export const UNCHANGED: Outcome = { changed: false };

export interface Refused {
  readonly error: Refusal;
}

export function refuse(code: ErrorCode, message: string, reason?: ErrorReason): Refused {
  return { error: reason ? { code, message, reason } : { code, message } };
}

/** The entry has no allowance left, or the lock is being cleared. This is not remembered, so a retry runs afresh. */
export const PUT_OFF = refuse("unavailable", "The cluster is busy with a large change. Send the command again.");

/** Outcomes are stored, so this must stay word for word what version 1 answers. */
export const GRANT_ENDED = refuse("lost", "The grant has ended.", "token_ended");
export const UNKNOWN_COMMAND = refuse(
  "invalid",
  "The cluster does not know this command until all its members are upgraded.",
);

export const leaseEnded = (): Refused => refuse("lost", "The lease has ended.", "lease_ended");

export const tokenPaused = (name: string): Refused =>
  refuse("token_paused", `That token of ${name} is paused. An admin can resume it with resume_token.`);

export const wasDeleted = (name: string): Refused =>
  refuse("deleted", `${name} was deleted. Create it again to use it.`);

export const notFound = (name: string): Refused => refuse("not_found", `There is no lock named ${name}.`);

export const overLimit = (what: string, limit: number): Refused =>
  refuse("limit", `The limit of ${limit} ${what} has been reached.`);

export function missing(state: State, name: string): Refused {
  return state.marks.has(name) ? wasDeleted(name) : notFound(name);
}

export function badToken(state: State, name: string): Refused {
  if (!state.locks.has(name)) return missing(state, name);
  return refuse("bad_token", badTokenMessage(name));
}

const HOLDERS_NAMED = 3;
/** Every replica remembers a refusal for its retries, so one lists only this many of a holder's names and slots. */
const ITEMS_NAMED = 16;

function briefly(holder: Holder): Holder {
  return { ...holder, names: holder.names.slice(0, ITEMS_NAMED), slots: holder.slots.slice(0, ITEMS_NAMED) };
}

/** Explains why a request cannot be granted. `lock` is undefined when a quarantine is the only obstacle. */
export function inTheWay(state: State, code: "busy" | "timeout", name: string, lock: Lock | undefined): Refusal {
  const holders = lock?.oldestHolders(HOLDERS_NAMED) ?? [];
  const waiting = lock?.queue ? `, with ${lock.queue.size} waiting` : "";
  const obstacle = `${name} ${describeObstacle(state, lock, holders[0])}${waiting}.`;
  return {
    code,
    message: code === "busy" ? `${obstacle} Add wait=5m to queue for it.` : `The wait ran out: ${obstacle}`,
    holders: holders.map((holder) => briefly(holderView(state, holder, lock))),
  };
}

function describeObstacle(state: State, lock: Lock | undefined, holder: Ticket | undefined): string {
  if (lock && holder) {
    const { expires_at } = holderView(state, holder, lock);
    const age = formatDuration(state.wall - holder.sinceTime);
    const until = holder.pause ? "paused" : expires_at ? `until ${expires_at}` : "no expiry";
    const others = lock.holderCount > 1 ? ` and ${lock.holderCount - 1} more` : "";
    return `is held by ${holder.owner} (fence ${holder.fence}, for ${age}, ${until})${others}`;
  }
  if (state.quarantineEndsAt !== undefined) {
    return `is in quarantine after a restore for another ${formatDuration(state.quarantineEndsAt - state.now)}`;
  }
  if (lock?.delay) return `is shut by its lock_delay for another ${formatDuration(lock.delay.dueAt - state.now)}`;
  return "is promised to an earlier waiter";
}
