// One lock: why it is stuck, who has it, who wants it, and who had it.
import type { Context, Holder, LockDetail, PastGrant, Waiter } from "../../protocol/replies.js";
import { diagnosis, otherLocks } from "./diagnosis.js";
import { type Child, html } from "./dom.js";
import { formatAge, formatCount, formatDuration, formatSpan, formatTime, plural } from "./format.js";
import { badge, section, table } from "./parts.js";
import { kindLabel, timeline } from "./timeline.js";
import { ownerText, userText } from "./user-text.js";

const MOST_SLOTS = 8;

export function lockView(lock: LockDetail, history: readonly PastGrant[], nowMs: number): Child {
  const chart = timeline(lock, history, nowMs);
  return [
    diagnosis(lock, nowMs),
    chart && section("Timeline", false, chart),
    lock.holders.length > 0 && section("Holders", shown(lock.holders, lock.holder_count), holderTable(lock, nowMs)),
    lock.waiters.length > 0 && section("Queue", shown(lock.waiters, lock.waiter_count), queueTable(lock, nowMs)),
    section("Context", false, contextList(lock.context, nowMs)),
    history.length > 0 && section("Recent grants", "newest first", historyTable(lock, history, nowMs)),
  ];
}

function shown({ length }: readonly unknown[], count: number): string {
  return length < count ? `the first ${length} of ${formatCount(count)}` : formatCount(count);
}

function who(entry: Holder | Waiter | PastGrant, { name }: LockDetail): Child {
  const isAtomic = "names" in entry && entry.names.length > 1;
  return [
    ownerText(entry.owner),
    entry.note && html("small", {}, userText(entry.note)),
    isAtomic && html("small", {}, "with ", otherLocks(entry.names, name)),
  ];
}

function share(entry: Holder | Waiter | PastGrant, lock: LockDetail): string {
  if (entry.mode === "shared" || lock.resources === 1) return entry.mode;
  if (!("slots" in entry) || entry.slots.length > MOST_SLOTS) return plural(entry.resources, "resource");
  return `${entry.slots.length === 1 ? "slot" : "slots"} ${entry.slots.join(", ")}`;
}

function holderTable(lock: LockDetail, nowMs: number): Element {
  const expiry = ({ paused, expires_at }: Holder): Child => {
    if (paused) return badge("warn", "paused");
    if (expires_at === null) return "never";
    const leftMs = Date.parse(expires_at) - nowMs;
    return leftMs > 0 ? `in ${formatDuration(leftMs + 999)}` : "due";
  };
  return table("Holders", lock.holders, [
    { title: "Owner", cell: (holder) => who(holder, lock), isMain: true },
    { title: "Takes", cell: (holder) => share(holder, lock) },
    { title: "Fence", cell: ({ fence }) => String(fence) },
    { title: "Held for", cell: ({ acquired_at }) => formatAge(acquired_at, nowMs) },
    { title: "Expires", cell: expiry },
  ]);
}

function queueTable(lock: LockDetail, nowMs: number): Element {
  return table("Queue", lock.waiters, [
    { title: "Owner", cell: (waiter) => who(waiter, lock), isMain: true },
    { title: "Place", cell: (_, at) => String(at + 1) },
    { title: "Wants", cell: (waiter) => share(waiter, lock) },
    { title: "Waited", cell: ({ queued_at }) => formatAge(queued_at, nowMs) },
  ]);
}

function historyTable(lock: LockDetail, history: readonly PastGrant[], nowMs: number): Element {
  return table("Recent grants", history, [
    { title: "Owner", cell: (grant) => who(grant, lock), isMain: true },
    { title: "Fence", cell: ({ fence }) => String(fence) },
    { title: "Held for", cell: ({ held_ms }) => formatSpan(held_ms) },
    { title: "Ended", cell: ({ ended_at }) => `${formatAge(ended_at, nowMs)} ago` },
    { title: "How", cell: ({ end }) => kindLabel(end) },
  ]);
}

const EPOCH_SECONDS = new Set(["create_time", "acquire_time", "release_time"]);

function contextList(context: Context, nowMs: number): Element {
  const pairs = Object.entries(context).map(([key, value]) => {
    const isTime = EPOCH_SECONDS.has(key) && typeof value === "number";
    const plain = typeof value === "string" && value ? value : JSON.stringify(value);
    const text = isTime ? formatTime(value * 1000, nowMs) : plain;
    const definition = html("dd", { class: value === null && "unset" }, userText(text));
    return html("div", { "data-key": key }, html("dt", {}, userText(key)), definition);
  });
  return html("dl", { class: "context" }, pairs);
}
