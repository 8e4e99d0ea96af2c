// The refusals that the state machine answers with. None of them quotes a token.
import { formatDuration } from "../protocol/durations.js";
import { badTokenMessage, type ErrorCode, type ErrorReason, type Refusal } from "../protocol/errors.js";
import type { Holder } from "../protocol/replies.js";
import type { EndReport, Freeze, Lock, Outcome, Ticket } from "./model.js";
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

/** Outcomes are stored, so these must stay word for word what version 1 answers. */
export const GRANT_ENDED = refuse("lost", "The grant has ended.", "token_ended");
export const NEEDS_LEASE = refuse("invalid", "To wait, give a lease.");
export const UNKNOWN_COMMAND = refuse(
  "invalid",
  "The cluster does not know this command until all its members are upgraded.",
);

export const KEY_REUSED = refuse("invalid", "That Idempotency-Key was used by another caller or for another request.");

/** Stored in place of `lease_ended`, which invites a retry that under the same key could only get the same answer. */
export const WAIT_ABANDONED: Refusal = {
  code: "lost",
  message: "The wait ended because the request was not repeated in time. Ask again with a new Idempotency-Key.",
};

/** What watchers are told of a waiter that gave way. */
export const SUPERSEDED: EndReport = { detail: "superseded" };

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
const LATER_FIELDS = ["priority", "serial", "as", "retry", "leased", "finished"];

function briefly(state: State, holder: Holder): Holder {
  const brief = { ...holder, names: holder.names.slice(0, ITEMS_NAMED), slots: holder.slots.slice(0, ITEMS_NAMED) };
  if (state.rulesVersion >= 2) return brief;
  // A refusal is stored, so under version 1 it must be exactly what a member of that version writes.
  return Object.fromEntries(Object.entries(brief).filter(([key]) => !LATER_FIELDS.includes(key))) as object as Holder;
}

/** A name that a freeze holds back. */
export interface Frozen {
  readonly name: string;
  readonly freeze: Freeze;
}

/** Explains why a request cannot be granted. From version 2 a freeze is named first, whatever else is in the way. */
export function inTheWay(state: State, code: "busy" | "timeout", blocked: string, frozen: Frozen | undefined): Refusal {
  const isFrozen = frozen !== undefined && state.rulesVersion >= 2;
  const name = isFrozen ? frozen.name : blocked;
  const lock = state.locks.get(name);
  const holders = lock?.oldestHolders(HOLDERS_NAMED) ?? [];
  const waiting = lock?.queue ? `, with ${lock.queue.size} waiting` : "";
  const why =
    frozen && (isFrozen || !holders[0])
      ? describeFreeze(state, frozen.freeze)
      : describeObstacle(state, lock, holders[0]);
  const obstacle = `${name} ${why}${waiting}.`;
  const refusal = {
    code,
    message: code === "busy" ? `${obstacle} Add wait=5m to queue for it.` : `The wait ran out: ${obstacle}`,
    holders: holders.map((holder) => briefly(state, holderView(state, holder, lock))),
  };
  return isFrozen ? { ...refusal, reason: "frozen" } : refusal;
}

/** Ends a sentence about what an admin has done. */
export function whoAndWhy({ by, note }: { by?: string | null; note?: string } = {}): string {
  return `${by ? ` by ${by}` : ""}${note ? ` (${note})` : ""}`;
}

function describeFreeze(state: State, freeze: Freeze): string {
  const { isQuarantine, dueAt, minPriority } = freeze;
  const howLong = dueAt === Infinity ? "" : ` for another ${formatDuration(dueAt - state.now)}`;
  if (isQuarantine) return `is in quarantine after a restore${howLong}`;
  return `is frozen${whoAndWhy(freeze)}${howLong}${minPriority === Infinity ? "" : `, below priority ${minPriority}`}`;
}

function describeObstacle(state: State, lock: Lock | undefined, holder: Ticket | undefined): string {
  if (lock && holder) {
    const { expires_at } = holderView(state, holder, lock);
    const age = formatDuration(state.wall - holder.sinceTime);
    const until = holder.pause ? "paused" : expires_at ? `until ${expires_at}` : "no expiry";
    const others = lock.holderCount > 1 ? ` and ${lock.holderCount - 1} more` : "";
    return `is held by ${holder.owner} (fence ${holder.fence}, for ${age}, ${until})${others}`;
  }
  if (lock?.delay) return `is shut by its lock_delay for another ${formatDuration(lock.delay.dueAt - state.now)}`;
  return "is promised to an earlier waiter";
}
