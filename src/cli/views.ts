// Replies as people read them.
import { formatDuration } from "../protocol/durations.js";
import type { AdminReply, Holder, LockDetail, PastGrant, Waiter } from "../protocol/replies.js";
import { columns, escapeText, toJson } from "./output.js";

export const NONE = "-";

const since = (time: string): string => formatDuration(Date.now() - Date.parse(time));
const until = (time: string): string => formatDuration(Date.parse(time) - Date.now());
const takes = ({ mode, resources }: Holder | Waiter | PastGrant): string | number =>
  mode === "shared" ? mode : resources;

function expiry({ paused, expires_at }: Holder): string {
  if (paused) return "paused";
  return expires_at === null ? NONE : `in ${until(expires_at)}`;
}

function listing(title: string, count: number, header: string[], rows: (string | number)[][]): string[] {
  if (count === 0) return [];
  const unlisted = count > rows.length ? [`  and ${count - rows.length} more`] : [];
  return ["", `${title}:`, ...(rows.length > 0 ? [columns([header, ...rows], "  ")] : []), ...unlisted];
}

export function lockView(lock: LockDetail): string {
  const { holder_count, waiter_count } = lock;
  const state = holder_count === 0 ? "free" : "held";
  const holders = lock.holders.map((holder) => {
    const { owner, id, fence, acquired_at, note } = holder;
    return [owner, id, fence, takes(holder), since(acquired_at), expiry(holder), note];
  });
  const waiters = lock.waiters.map((waiter) => {
    const { owner, id, queued_at, note } = waiter;
    return [owner, id, takes(waiter), since(queued_at), note];
  });
  const variables = Object.entries(lock.context).flatMap(([key, value]) =>
    value === null ? [] : [[key, toJson(value)]],
  );
  return [
    `${escapeText(lock.name)} is ${state}: ${lock.available} of ${lock.resources} available, ${waiter_count} waiting`,
    ...(lock.shut_until === null ? [] : [`It is shut to new grants for another ${until(lock.shut_until)}.`]),
    ...(lock.position === null ? [] : [`That waiter is number ${lock.position} in the queue.`]),
    ...listing("Holders", holder_count, ["OWNER", "ID", "FENCE", "TAKES", "HELD", "EXPIRES", "NOTE"], holders),
    ...listing("Queue", waiter_count, ["OWNER", "ID", "WANTS", "WAITED", "NOTE"], waiters),
    ...["", "Context:", columns(variables, "  ")],
  ].join("\n");
}

export function historyView(history: readonly PastGrant[]): string {
  const rows = history.map((grant) => {
    const { acquired_at, held_ms, end, owner, fence, note } = grant;
    return [acquired_at, formatDuration(held_ms), end, owner, fence, takes(grant), note];
  });
  return columns([["ACQUIRED", "HELD", "END", "OWNER", "FENCE", "TOOK", "NOTE"], ...rows]);
}

export function adminView({ token, commands, tokens, more_tokens }: AdminReply): string {
  const rows = tokens.map((entry) => {
    const { token, kind, state, owner, fence, resources } = entry;
    return [token, kind, state, owner ?? NONE, fence ?? NONE, resources];
  });
  const table = rows.length > 0 ? [columns([["TOKEN", "KIND", "STATE", "OWNER", "FENCE", "RESOURCES"], ...rows])] : [];
  if (more_tokens > 0) table.push(`and ${more_tokens} more`);
  return [...(token === null ? [] : [token]), ...commands, ...table].join("\n");
}

/** One line for someone in the queue. */
export function waitingView({ name, holders: [holder], holder_count, waiter_count, position }: LockDetail): string {
  const others = holder_count > 1 ? ` and ${holder_count - 1} more` : "";
  const note = holder?.note ? ` (${holder.note})` : "";
  const held = holder ? `, held by ${holder.owner}${note}${others}` : "";
  return `Waiting for ${name}${held}: number ${position} of ${waiter_count} in the queue.`;
}
