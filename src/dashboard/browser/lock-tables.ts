// Who has a lock, who wants it, and who had it.
import type { Holder, LockDetail, PastGrant, Waiter } from "../../protocol/replies.js";
import { type Child, html } from "./dom.js";
import { formatAge, formatDuration, formatSpan, formatTime, plural } from "./format.js";
import { endingDetail, endingOf, kindLabel, otherLocks } from "./grant-parts.js";
import { nodeState } from "./node-state.js";
import { badge } from "./parts.js";
import { type Column, table } from "./table.js";
import { escapeText, ownerText, userText } from "./user-text.js";

const MOST_SLOTS = 8;

type TicketRow = Holder | Waiter | PastGrant;

const TURN: readonly Column<TicketRow>[] = [
  { title: "Priority", cell: ({ priority }) => (priority > 0 ? String(priority) : null) },
  { title: "Serial", cell: ({ serial }) => (serial === null ? null : String(serial)) },
];

export function holderTable(lock: LockDetail, nowMs: number): Element {
  return table("Holders", lock.holders, [
    { title: "Owner", cell: (holder) => who(holder, lock), kind: "main" },
    ...TURN,
    { title: "Takes", cell: (holder) => share(holder, lock) },
    { title: "Fence", cell: ({ fence }) => String(fence) },
    { title: "Held for", cell: ({ acquired_at }) => formatAge(acquired_at, nowMs) },
    { title: "Expires", cell: (holder) => expiry(holder, nowMs) },
    { title: "Action", cell: (holder) => endButton(holder, "grant"), kind: "control" },
  ]);
}

export function queueTable(lock: LockDetail, nowMs: number): Element {
  return table("Queue", lock.waiters, [
    { title: "Owner", cell: (waiter) => who(waiter, lock), kind: "main" },
    { title: "Place", cell: ({ position }) => String(position) },
    ...TURN,
    { title: "Wants", cell: (waiter) => share(waiter, lock) },
    { title: "Waited", cell: ({ queued_at }) => formatAge(queued_at, nowMs) },
    { title: "Action", cell: (waiter) => endButton(waiter, "wait"), kind: "control" },
  ]);
}

export function historyTable(lock: LockDetail, history: readonly PastGrant[], nowMs: number): Element {
  return table("Past grants", history, [
    { title: "Owner", cell: (grant) => who(grant, lock), kind: "main" },
    { title: "How", cell: (grant) => kindLabel(endingOf(grant)) },
    { title: "Detail", cell: endingDetail, kind: "text" },
    ...TURN,
    { title: "Took", cell: (grant) => share(grant, lock) },
    { title: "Fence", cell: ({ fence }) => String(fence) },
    { title: "Acquired", cell: ({ acquired_at }) => formatTime(Date.parse(acquired_at), nowMs) },
    { title: "Held for", cell: ({ held_ms }) => formatSpan(held_ms) },
  ]);
}

function who(entry: TicketRow, { name }: LockDetail): Child {
  return [
    ownerText(entry.owner),
    entry.as !== null && html("small", {}, "as ", userText(entry.as)),
    "supersede" in entry && entry.supersede && badge("plain", "supersede"),
    "retry" in entry && entry.retry && badge("plain", "retry"),
    entry.note && html("small", {}, userText(entry.note)),
    "names" in entry && entry.names.length > 1 && html("small", {}, "with ", otherLocks(entry.names, name)),
  ];
}

function share(entry: TicketRow, lock: LockDetail): string {
  // A past grant may have taken more than the lock has now.
  if (entry.mode === "shared" || Math.max(lock.resources, entry.resources) === 1) return entry.mode;
  if (!("slots" in entry) || entry.slots.length > MOST_SLOTS) return plural(entry.resources, "resource");
  return `${entry.slots.length === 1 ? "slot" : "slots"} ${entry.slots.join(", ")}`;
}

function expiry({ paused, leased, expires_at }: Holder, nowMs: number): Child {
  if (paused) return badge("warn", "paused");
  // The deadline of a lease moves on with each renewal, so a countdown to it would never end.
  if (leased) return "held while its process lives";
  if (expires_at === null) return "never";
  const endMs = Date.parse(expires_at);
  if (nodeState.isStale) return `${formatTime(endMs, nowMs)}, unless renewed`;
  return endMs > nowMs ? `in ${formatDuration(endMs - nowMs + 999)}` : "due";
}

function endButton({ id, owner }: Holder | Waiter, what: "grant" | "wait"): Element {
  const label = `End the ${what} of ${escapeText(owner) || "no owner"}`;
  return html(
    "button",
    { class: "small danger", "data-action": `end-${what}`, "data-id": id, "aria-label": label },
    "End",
  );
}
