// `supersede`: of the waiters for exactly the same locks that have it, only the newest stays. That is the one with the
// highest serial, or else the latest. An older one stays too if its priority is higher.
import { createHash } from "node:crypto";
import type { Refusal } from "../../protocol/errors.js";
import { STEP_LIMITS } from "../../protocol/limits.js";
import type { Ticket } from "../model.js";
import { overLimit, PUT_OFF, type Refused } from "../refusals.js";
import type { State } from "../state.js";

export interface Rival {
  readonly owner?: string | undefined;
  readonly priority?: number | undefined;
  readonly serial?: number | undefined;
}

const keyOf = (names: readonly string[]): string =>
  createHash("sha256").update(JSON.stringify(names.toSorted())).digest("base64");

/** Call when a waiter with `supersede` has joined or left its queues. */
export function indexSuperseding(state: State, ticket: Ticket, isWaiting: boolean): void {
  const key = keyOf(ticket.locks.map(({ name }) => name));
  const others = (state.superseding.get(key) ?? []).filter((other) => other !== ticket);
  if (isWaiting) others.push(ticket);
  if (others.length > 0) state.superseding.set(key, others);
  else state.superseding.delete(key);
}

/** The waiters that give way to a new request, or the refusal of one that would have to wait and gives way itself. */
export function findSuperseded(
  state: State,
  names: readonly string[],
  request: Rival,
  mustWait: boolean,
): readonly Ticket[] | Refused {
  const { priority = 0, serial = -1 } = request;
  const rivals = state.superseding.get(keyOf(names)) ?? [];
  const isNewer = (rival: Ticket): boolean => (rival.serial ?? -1) > serial;
  const winner = mustWait ? rivals.find((rival) => isNewer(rival) && rival.priority >= priority) : undefined;
  if (winner) return { error: gaveWay(names[0] ?? "", winner) };
  const losers = rivals.filter((rival) => !isNewer(rival) && rival.priority <= priority);
  const { rivalWaiters } = STEP_LIMITS;
  if (mustWait && rivals.length - losers.length >= rivalWaiters) {
    return overLimit("waiters with supersede for the same locks", rivalWaiters);
  }
  return state.allowance.putsOff(losers.length * names.length) ? PUT_OFF : losers;
}

export function gaveWay(name: string, { owner, serial }: Rival): Refusal {
  const newer = serial === undefined ? "a later request" : `serial ${serial}`;
  return { code: "superseded", message: `This request for ${name} gave way to ${newer}, from ${owner}.` };
}
