// The outcomes that a client has not acknowledged. Every change to them goes through here, which keeps count of their
// size, and notes which of their records the next checkpoint has to save.
import type { BusyMap } from "../../runtime/busy-map.js";
import { LOOK } from "../allowance.js";
import { outcomeBytes } from "../costs.js";
import type { Client, Outcome, OutcomePage } from "../model.js";
import type { State } from "../state.js";

const PAGE_SIZE = 32;

/** The page of the client's floor is stored in the client's own record. Most clients never have another. */
export const pageOf = (seq: number): number => Math.floor(seq / PAGE_SIZE);

export function outcomesOnPage({ outcomes }: Client, page: number): [number, Outcome][] {
  const found: [number, Outcome][] = [];
  for (let offset = 0; offset < PAGE_SIZE && found.length < outcomes.size; offset += 1) {
    const seq = page * PAGE_SIZE + offset;
    const outcome = outcomes.get(seq);
    if (outcome) found.push([seq, outcome]);
  }
  return found;
}

/** Adds an outcome without marking its page as changed, which is all that loading a checkpoint needs. */
export function linkOutcome(state: State, client: Client, seq: number, outcome: Outcome): void {
  client.outcomes.set(seq, outcome);
  count(state, client, 1, outcomeBytes(outcome));
}

export function remember(state: State, client: Client, seq: number, outcome: Outcome): void {
  linkOutcome(state, client, seq, outcome);
  notePage(state, client, seq);
}

/** Starts to store the client's outcomes in pages. */
export function beginPages(state: State, client: Client): void {
  client.pages = new Map();
  for (const seq of client.outcomes.keys()) notePage(state, client, seq);
}

export function raiseFloor(state: State, client: Client, floor: number): void {
  const { outcomes, pages } = client;
  const forget = (seq: number): void => {
    const outcome = outcomes.get(seq);
    if (outcome && outcomes.delete(seq)) count(state, client, -1, -outcomeBytes(outcome));
  };
  forEachKey(outcomes, client.floor, floor, forget);
  if (pages?.size) {
    forEachKey(pages, pageOf(client.floor) + 1, pageOf(floor) + 1, (number) => dropPage(state, pages.get(number)));
  }
  client.floor = floor;
}

export function forgetAll(state: State, client: Client): void {
  for (const page of client.pages?.values() ?? []) dropPage(state, page);
  count(state, client, -client.outcomes.size, -client.outcomeBytes);
}

/** Visits the numbers from `from` up to `to`, or the map's keys below `to`, whichever are fewer. */
function forEachKey(
  map: Pick<BusyMap<number, unknown>, "size" | "keys">,
  from: number,
  to: number,
  visit: (key: number) => void,
): void {
  if (to - from <= map.size) for (let key = from; key < to; key += 1) visit(key);
  else for (const key of map.keys()) if (key < to) visit(key);
}

function count(state: State, client: Client, outcomes: number, bytes: number): void {
  state.outcomeCount += outcomes;
  client.outcomeBytes += bytes;
  state.outcomeBytes += bytes;
  state.bytes += bytes;
}

function notePage(state: State, client: Client, seq: number): void {
  const number = pageOf(seq);
  if (!client.pages || number === pageOf(client.floor)) return;
  let page = client.pages.get(number);
  if (!page) client.pages.set(number, (page = { client, number, stored: false }));
  state.changes.pages.add(page);
}

function dropPage(state: State, page: OutcomePage | undefined): void {
  if (!page) return;
  page.client.pages?.delete(page.number);
  state.allowance.spend(LOOK);
  if (page.stored) state.changes.pages.add(page);
  else state.changes.pages.delete(page);
}
