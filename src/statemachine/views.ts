// Turns the state's own objects into the shapes of replies.
import type { Request } from "../protocol/commands.js";
import type { Json } from "../protocol/context.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import type * as replies from "../protocol/replies.js";
import { weighReply } from "../protocol/weight.js";
import { toSeconds } from "./collections/seconds.js";
import { type Freeze, type Lock, type Past, publicNameOf, type Ticket } from "./model.js";
import type { State } from "./state.js";

let lastFormatted = { time: NaN, text: "" };

/** Formats as RFC 3339. The last result is cached, because the grants on one lease all share a deadline. */
export function formatTime(time: number): string {
  if (time !== lastFormatted.time) lastFormatted = { time, text: new Date(time).toISOString() };
  return lastFormatted.text;
}

const FIRST_SLOT = Object.freeze([0]);
const NO_SLOTS = Object.freeze([]);

function slotsOf(ticket: Ticket, lock: Lock): readonly number[] {
  if (ticket.resources === 0) return NO_SLOTS;
  return ticket.slots?.[ticket.locks.indexOf(lock)] ?? FIRST_SLOT;
}

function expiry(state: State, ticket: Ticket): string | null {
  const dueAt = Math.min(ticket.dueAt, ticket.lease?.dueAt ?? Infinity);
  return dueAt === Infinity ? null : formatTime(dueAt + state.wallOffset);
}

const namesOf = (ticket: Ticket): string[] => ticket.locks.map((lock) => lock.name);

export function grantView(state: State, ticket: Ticket): replies.GrantReply {
  const { previous } = ticket;
  return {
    id: ticket.id,
    name: ticket.locks[0].name,
    names: namesOf(ticket),
    token: ticket.token,
    fence: ticket.fence,
    owner: ticket.owner,
    note: ticket.note,
    mode: ticket.mode,
    resources: ticket.resources,
    priority: ticket.priority,
    serial: ticket.serial ?? null,
    as: ticket.publicName ?? null,
    slots: slotsOf(ticket, ticket.locks[0]),
    expires_at: expiry(state, ticket),
    remaining_ms: remainingMs(state, ticket),
    leased: ticket.lease !== undefined || typeof ticket.pause?.lease === "string",
    previous: previous ? previousView(previous) : null,
  };
}

function previousView({ end, owner, fence, claim, report }: Past): replies.Previous {
  return { end, owner, fence, claim: claim ?? null, result: report?.result ?? null, detail: report?.detail ?? null };
}

function remainingMs(state: State, ticket: Ticket): number | null {
  // A paused grant has no deadline, but can be resumed at any moment and then has this one.
  const { pause, lifetime, capAt = Infinity } = ticket;
  const dueAt = pause
    ? Math.min(capAt, pause.lease === null || lifetime ? state.now + pause.ttlMs : Infinity)
    : ticket.dueAt;
  return dueAt === Infinity ? null : Math.max(0, dueAt - state.now);
}

export function holderView(state: State, ticket: Ticket, lock = ticket.locks[0]): replies.Holder {
  return {
    id: ticket.id,
    names: namesOf(ticket),
    fence: ticket.fence,
    owner: ticket.owner,
    note: ticket.note,
    mode: ticket.mode,
    resources: ticket.resources,
    priority: ticket.priority,
    serial: ticket.serial ?? null,
    as: ticket.publicName ?? null,
    slots: slotsOf(ticket, lock),
    acquired_at: formatTime(ticket.sinceTime),
    expires_at: expiry(state, ticket),
    paused: ticket.pause !== undefined,
    claim: ticket.claim ?? null,
    retry: ticket.turn?.retry ?? false,
    leased: ticket.lease !== undefined && ticket.lifetime === undefined,
    finished: ticket.isFinished,
  };
}

/** The views of as many of the first items as fit in one listing, and at least one. */
export function listing<Item, View>(items: Iterable<Item>, view: (item: Item) => View): View[] {
  const views: View[] = [];
  let bytes = 0;
  for (const item of items) {
    if (bytes > REQUEST_LIMITS.listingBytes) break;
    views.push(view(item));
    bytes += weighReply(views.at(-1));
  }
  return views;
}

export function waiterView(ticket: Ticket, position: number): replies.Waiter {
  const { id, owner, note, mode, resources, claim = null, priority, serial = null, publicName: as = null } = ticket;
  const { supersede = false, retry = false } = ticket.turn ?? {};
  const turn = { priority, serial, as, supersede, retry, position };
  return {
    id,
    names: namesOf(ticket),
    owner,
    note,
    mode,
    resources,
    queued_at: formatTime(ticket.sinceTime),
    claim,
    ...turn,
  };
}

export function pastView(past: Past): replies.PastGrant {
  const { id, note, mode, resources, acquireTime, endTime, priority, serial = null, report } = past;
  return {
    id,
    ...previousView(past),
    note,
    mode,
    resources,
    acquired_at: formatTime(acquireTime),
    ended_at: formatTime(endTime),
    held_ms: Math.max(0, endTime - acquireTime),
    priority,
    serial,
    as: publicNameOf(past.claim) ?? null,
    ended_by: report?.by ?? null,
    end_note: report?.note ?? null,
  };
}

export function runsView({ serial, history, lastSuccess }: Lock): Omit<replies.JobSummary, "name" | "running"> {
  const last = history?.at(-1);
  return {
    serial: serial?.highest ?? null,
    last_run: last ? pastView(last) : null,
    last_success: lastSuccess ? pastView(lastSuccess) : null,
  };
}

export function freezeView(state: State, freeze: Freeze): replies.FreezeReply {
  const { prefix, isQuarantine, note, by, minPriority, sinceTime, dueAt } = freeze;
  return {
    prefix,
    kind: isQuarantine ? "quarantine" : "freeze",
    note,
    by,
    min_priority: minPriority === Infinity ? null : minPriority,
    frozen_at: isQuarantine ? null : formatTime(sinceTime),
    expires_at: dueAt === Infinity ? null : formatTime(dueAt + state.wallOffset),
  };
}

export function summaryView(lock: Lock): replies.LockSummary {
  return {
    name: lock.name,
    resources: lock.settings.resources,
    available: lock.available,
    holder_count: lock.holderCount,
    waiter_count: lock.queue?.size ?? 0,
    owner: lock.oldestHolder?.owner ?? null,
    created: lock.settings.created,
  };
}

/** Durations are in seconds, as a request would give them. */
export function contextView(lock: Lock, wanted?: readonly string[]): replies.Context {
  const { settings, lastRelease } = lock;
  const values: replies.Context = {
    resources: settings.resources,
    available: lock.available,
    admin_only: settings.adminOnly,
    true_value: settings.trueValue,
    false_value: settings.falseValue,
    lock_delay: settings.lockDelayMs / 1000,
    max_hold: settings.maxHoldMs === Infinity ? null : settings.maxHoldMs / 1000,
    fence: lock.fence || null,
    owner: lock.oldestHolder?.owner ?? null,
    last_owner: lastRelease?.owner ?? null,
    last_end: lock.history?.at(-1)?.end ?? null,
    create_time: lock.createSecond,
    acquire_time: lock.fence ? lock.acquireSecond : null,
    release_time: lastRelease ? toSeconds(lastRelease.endTime) : null,
  };
  const isWanted = wanted?.length ? new Set(wanted) : undefined;
  // No variable is named `__proto__`, so assigning is safe.
  for (const [name, json] of settings.variables)
    if (isWanted?.has(name) ?? true) values[name] = JSON.parse(json) as Json;
  if (!wanted?.length) return values;
  return Object.fromEntries(wanted.map((name) => [name, Object.hasOwn(values, name) ? (values[name] ?? null) : null]));
}

/** `commands` is left empty here. The node fills it in from the access policy. */
export function adminView(lock: Lock | undefined, command: Request<"admin">): replies.AdminReply {
  return {
    token: command.get_token ? (lock?.settings.adminToken ?? null) : null,
    commands: [],
    ...(lock && command.list_tokens ? listTokens(lock) : { tokens: [], more_tokens: 0 }),
  };
}

function* ticketsOf(lock: Lock): Generator<Ticket> {
  yield* lock.holders();
  yield* lock.queue ?? [];
}

function listTokens(lock: Lock): Pick<replies.AdminReply, "tokens" | "more_tokens"> {
  const tokens = listing(ticketsOf(lock), (ticket): replies.TokenListing => {
    const { token, owner, status, pause, fence, resources } = ticket;
    const state = status === "waiting" ? "waiting" : pause ? "paused" : "active";
    return { token, kind: "grant", owner, state, fence: fence || null, resources };
  });
  const omitted = lock.holderCount + (lock.queue?.size ?? 0) - tokens.length;
  const { adminToken: token, adminPaused } = lock.settings;
  const state = adminPaused ? "paused" : "active";
  if (token !== null) tokens.push({ token, kind: "admin", owner: null, state, fence: null, resources: 0 });
  return { tokens, more_tokens: omitted };
}
