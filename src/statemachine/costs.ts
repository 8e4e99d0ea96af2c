// What each part of the state counts for against the budget. These are constants of version 2 of the rules: replicas
// must agree on them, so changing one takes a new version. Each is about the most that the part takes in V8's heap,
// when it shares no text with any other part, as after a load. The budget leaves half of the heap for the error.
import type { Claim, Holder } from "../protocol/replies.js";
import { DEFAULT_SETTINGS, type Settings } from "./lock-settings.js";
import type { AdminAct, EndReport, Freeze, Outcome, Past, Ticket } from "./model.js";

const LOCK = 280;
const SETTINGS = 220;
const VARIABLE = 80;
const PAST = 240;
const CLAIM = 120;
const TICKET = 410;
/** The cost of a ticket's entry in one lock's indexes. Waiters pay it, and so do grants that can have co-holders. */
const PLACE = 480;
const HELD_GRANT_ID = 220;
const SLOT = 8;
const OUTCOME = 160;
const REFUSAL = 140;
const HOLDER_SHOWN = 600;
const MARK = 150;
const REPORT = 64;
const TURN = 200;
/** For each lock of a ticket that has a turn: its entries in the queue's further indexes, and the lock's serial. */
const TURN_PLACE = 600;
const FREEZE = 240;
const ADMIN_ACT = 200;

export const LEASE_BYTES = 620;
export const CLIENT_BYTES = 780;
export const KEY_BYTES = 260;
export const SERIAL_BYTES = 160;
export const SLOT_WORD_BYTES = 16;

const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

function textBytes(text: string): number {
  return text === "" ? 0 : 24 + (BEYOND_LATIN_1.test(text) ? 2 : 1) * text.length;
}

interface Labels {
  readonly owner: string;
  readonly note: string;
  readonly claim: Claim | null | undefined;
}

function labelBytes({ owner, note, claim }: Labels): number {
  return textBytes(owner) + textBytes(note) + (claim ? CLAIM + textBytes(claim.scope) + textBytes(claim.holder) : 0);
}

export const lockBytes = (name: string): number => LOCK + textBytes(name);

export const markBytes = (name: string): number => MARK + textBytes(name);

const allTextBytes = (...texts: (string | null | undefined)[]): number =>
  texts.reduce((sum, text) => sum + textBytes(text ?? ""), 0);

/** A report of a result alone is one that all share. */
export function reportBytes(report: EndReport | undefined): number {
  const hasText = report && (report.detail ?? report.by ?? report.note) !== undefined;
  return hasText ? REPORT + allTextBytes(report.detail, report.by, report.note) : 0;
}

export const pastBytes = (past: (Labels & Partial<Pick<Past, "report">>) | undefined): number =>
  past ? PAST + labelBytes(past) + reportBytes(past.report) : 0;

export const freezeBytes = ({ prefix, note, by }: Freeze): number => FREEZE + allTextBytes(prefix, note, by);

export const adminActBytes = ({ action, name, by, source, note, detail, pending }: AdminAct): number =>
  ADMIN_ACT + allTextBytes(action, name, by, source, note, detail, pending);

/** A lock can have thousands of variables, and they stay the same when its other settings change. */
const variablesBytes = new WeakMap<Settings["variables"], number>();

export function settingsBytes(settings: Settings): number {
  if (settings === DEFAULT_SETTINGS) return 0;
  const { variables } = settings;
  let bytes = variablesBytes.get(variables);
  if (bytes === undefined) {
    bytes = variables.reduce((sum, [name, json]) => sum + VARIABLE + textBytes(name) + textBytes(json), 0);
    if (variables.length > 64) variablesBytes.set(variables, bytes);
  }
  return SETTINGS + bytes;
}

export interface TicketShape {
  readonly lockCount: number;
  readonly resources: number;
  /** An exclusive grant of locks that have one resource, which needs no index and lists no slots. */
  readonly isAlone: boolean;
  readonly holdingCount: number;
  readonly hasTurn: boolean;
}

/** A ticket pays ahead for the history that it will leave on each lock, so that a release never adds to the state. */
export function newTicketBytes(labels: Labels, shape: TicketShape): number {
  const { lockCount, resources, isAlone, holdingCount, hasTurn } = shape;
  const turn = hasTurn ? TURN + lockCount * TURN_PLACE : 0;
  const text = labelBytes(labels);
  const places = isAlone ? 0 : lockCount * (PLACE + SLOT * resources);
  return TICKET + text + (lockCount - 1) * (PAST + text) + places + holdingCount * HELD_GRANT_ID + turn;
}

export function ticketBytes(ticket: Ticket): number {
  const { locks, resources, status, slots, holding, previous, turn } = ticket;
  const isAlone = status === "held" && resources > 0 && !slots;
  const shape = {
    lockCount: locks.length,
    resources,
    isAlone,
    holdingCount: holding?.length ?? 0,
    hasTurn: turn !== undefined,
  };
  return newTicketBytes(ticket, shape) + pastBytes(previous);
}

function shownBytes(holder: Holder): number {
  const names = holder.names.reduce((sum, name) => sum + textBytes(name), 0);
  return HOLDER_SHOWN + labelBytes(holder) + textBytes(holder.as ?? "") + names + SLOT * holder.slots.length;
}

export function outcomeBytes(outcome: Outcome): number {
  if (!outcome.error) return OUTCOME + (outcome.token === undefined ? 0 : 24 + outcome.token.length);
  const { message, holders = [] } = outcome.error;
  return holders.reduce((sum, holder) => sum + shownBytes(holder), OUTCOME + REFUSAL + textBytes(message));
}
