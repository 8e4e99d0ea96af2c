// Replies as people read them.
import { formatDuration } from "../protocol/durations.js";
import type {
  AdminReply,
  AuditEntry,
  FreezeReply,
  Holder,
  JobSummary,
  LockDetail,
  PastGrant,
  Waiter,
} from "../protocol/replies.js";
import { columns, escapeText, toJson } from "./output.js";

export const NONE = "-";

const since = (time: string): string => formatDuration(Date.now() - Date.parse(time));
const until = (time: string): string => formatDuration(Date.parse(time) - Date.now());
const takes = ({ mode, resources }: Holder | Waiter | PastGrant): string | number =>
  mode === "shared" ? mode : resources;

function expiry({ paused, leased, finished, expires_at }: Holder): string {
  if (paused) return "paused";
  if (leased) return "held while its process lives";
  return expires_at === null ? NONE : `in ${until(expires_at)}${finished ? " (its work is over)" : ""}`;
}

type Cell = string | number;
type TextColumn<Row> = readonly [title: string, cell: (row: Row) => Cell | null];

/** Leaves out each column in which every cell is null, so that only those who use a key are shown its column. */
function table<Row>(rows: readonly Row[], all: readonly TextColumn<Row>[], indent = ""): string {
  const shown = all.filter(([, cell]) => rows.length === 0 || rows.some((row) => cell(row) !== null));
  const cells = rows.map((row) => shown.map(([, cell]) => cell(row) ?? NONE));
  return columns([shown.map(([title]) => title), ...cells], indent);
}

const TURN: TextColumn<Holder | Waiter | PastGrant>[] = [
  ["PRIORITY", ({ priority }) => priority || null],
  ["SERIAL", ({ serial }) => serial],
  ["AS", ({ as }) => as],
];

const flags = (set: Record<string, boolean>): string | null =>
  Object.keys(set)
    .filter((key) => set[key])
    .join(",") || null;

const HOLDERS: TextColumn<Holder>[] = [
  ["OWNER", ({ owner }) => owner],
  ["ID", ({ id }) => id],
  ["FENCE", ({ fence }) => fence],
  ["TAKES", takes],
  ["HELD", ({ acquired_at }) => since(acquired_at)],
  ["EXPIRES", expiry],
  ...TURN,
  ["WITH", ({ retry }) => flags({ retry })],
  ["NOTE", ({ note }) => note],
];

const WAITERS: TextColumn<Waiter>[] = [
  ["OWNER", ({ owner }) => owner],
  ["ID", ({ id }) => id],
  ["WANTS", takes],
  ["WAITED", ({ queued_at }) => since(queued_at)],
  ...TURN,
  ["WITH", ({ supersede, retry }) => flags({ supersede, retry })],
  ["NOTE", ({ note }) => note],
];

function listing<Row>(title: string, count: number, rows: readonly Row[], all: readonly TextColumn<Row>[]): string[] {
  if (count === 0) return [];
  const unlisted = count > rows.length ? [`  and ${count - rows.length} more`] : [];
  return ["", `${title}:`, ...(rows.length > 0 ? [table(rows, all, "  ")] : []), ...unlisted];
}

export function lockView(lock: LockDetail): string {
  const { holder_count, waiter_count, last_run, last_success } = lock;
  const state = holder_count === 0 ? "free" : "held";
  const variables = Object.entries(lock.context).flatMap(([key, value]) =>
    value === null ? [] : [[key, toJson(value)]],
  );
  // A node of the first release counts no matches, and does not say where a waiter stands.
  const holders = lock.holders_found || (lock.holders.length && holder_count);
  const waiters = lock.waiters_found || (lock.waiters.length && waiter_count);
  const isInOrder = lock.waiters.every(({ position }, at) => position === at + 1 || position === 0);
  const places: TextColumn<Waiter>[] = isInOrder ? [] : [["PLACE", ({ position }) => position]];
  const sentences = [
    `${lock.name} is ${state}: ${lock.available} of ${lock.resources} available, ${waiter_count} waiting`,
    ...lock.freezes.map(freezeLine),
    lock.shut_until !== null && `It is shut to new grants for another ${until(lock.shut_until)}.`,
    lock.position !== null && `That waiter is number ${lock.position} in the queue.`,
    lock.serial !== null && `Its highest serial is ${lock.serial}.`,
    last_run && `Last run: ${outcomeOf(last_run)}, ${since(last_run.ended_at)} ago, by ${last_run.owner}.`,
    last_success &&
      last_success.id !== last_run?.id &&
      `Last success: ${since(last_success.ended_at)} ago, by ${last_success.owner}.`,
  ];
  return [
    ...sentences.flatMap((sentence) => (sentence ? escapeText(sentence) : [])),
    ...listing("Holders", holders, lock.holders, HOLDERS),
    ...listing("Queue", waiters, lock.waiters, [...places, ...WAITERS]),
    ...["", "Context:", columns(variables, "  ")],
  ].join("\n");
}

const withRemark = (text: string, remark: string | null): string => (remark ? `${text} (${remark})` : text);

function outcomeOf({ end, result, detail, ended_by, end_note }: PastGrant): string {
  return withRemark(`${result ?? end}${ended_by ? ` by ${ended_by}` : ""}`, detail ?? end_note);
}

export function historyView(history: readonly PastGrant[]): string {
  return table(history, [
    ["ACQUIRED", ({ acquired_at }) => acquired_at],
    ["HELD", ({ held_ms }) => formatDuration(held_ms)],
    ["END", ({ end }) => end],
    ["OWNER", ({ owner }) => owner],
    ["FENCE", ({ fence }) => fence],
    ["TOOK", takes],
    ["RESULT", ({ result }) => result],
    ["DETAIL", ({ detail }) => detail],
    [
      "ENDED BY",
      ({ ended_by, end_note }) => ((ended_by ?? end_note) === null ? null : withRemark(ended_by ?? NONE, end_note)),
    ],
    ...TURN,
    ["NOTE", ({ note }) => note],
  ]);
}

export function jobsView(jobs: readonly JobSummary[]): string {
  const ago = (past: PastGrant | null): string => (past ? `${since(past.ended_at)} ago` : "never");
  return table(jobs, [
    ["NAME", ({ name }) => name],
    ["LAST RUN", ({ last_run }) => ago(last_run)],
    ["RESULT", ({ last_run }) => (last_run ? outcomeOf(last_run) : NONE)],
    ["LAST SUCCESS", ({ last_success }) => ago(last_success)],
    ["SERIAL", ({ serial }) => serial],
    ["RUNNING", ({ running }) => running && `${running.owner}, for ${since(running.acquired_at)}`],
  ]);
}

export function freezeLine({ kind, prefix, by, note, min_priority, expires_at }: FreezeReply): string {
  const howLong = expires_at === null ? "" : ` for another ${until(expires_at)}`;
  if (kind === "quarantine") return `Every lock is in quarantine after a restore${howLong}.`;
  const unless = min_priority === null ? "" : `, below priority ${min_priority}`;
  return `${withRemark(`${prefix}* is frozen${by ? ` by ${by}` : ""}`, note)}${howLong}${unless}.`;
}

export function freezesView(freezes: readonly FreezeReply[]): string {
  return table(freezes, [
    ["PREFIX", ({ prefix }) => prefix || '""'],
    ["BY", ({ by }) => by ?? NONE],
    ["SINCE", ({ frozen_at }) => frozen_at ?? NONE],
    ["THAWS", ({ expires_at }) => (expires_at === null ? NONE : `in ${until(expires_at)}`)],
    ["MIN PRIORITY", ({ min_priority }) => min_priority],
    ["NOTE", ({ kind, note }) => (kind === "quarantine" ? "quarantine after a restore" : note)],
  ]);
}

export function auditView(entries: readonly AuditEntry[]): string {
  return table(entries, [
    ["AT", ({ at }) => at],
    ["ACTION", ({ action }) => action],
    ["NAME", ({ name }) => name ?? NONE],
    ["BY", ({ by }) => by ?? NONE],
    ["SOURCE", ({ source }) => source ?? NONE],
    ["DETAIL", ({ detail }) => detail],
    ["NOTE", ({ note }) => note ?? ""],
  ]);
}

export function adminView({ token, commands, tokens, more_tokens }: AdminReply): string {
  const rows = tokens.map((entry) => {
    const { token, kind, state, owner, fence, resources } = entry;
    return [token, kind, state, owner ?? NONE, fence ?? NONE, resources];
  });
  const lines = rows.length > 0 ? [columns([["TOKEN", "KIND", "STATE", "OWNER", "FENCE", "RESOURCES"], ...rows])] : [];
  if (more_tokens > 0) lines.push(`and ${more_tokens} more`);
  return [...(token === null ? [] : [token]), ...commands, ...lines].join("\n");
}

/** One line for someone in the queue. */
export function waitingView({
  name,
  holders: [holder],
  holder_count,
  waiter_count,
  position,
  freezes,
}: LockDetail): string {
  const others = holder_count > 1 ? ` and ${holder_count - 1} more` : "";
  const note = holder?.note ? ` (${holder.note})` : "";
  const held = holder ? `, held by ${holder.owner}${note}${others}` : "";
  // With the time left in it, the line would change, and so be printed, every second.
  const frozen = freezes[0] ? ` ${freezeLine({ ...freezes[0], expires_at: null })}` : "";
  return `Waiting for ${name}${held}: number ${position} of ${waiter_count} in the queue.${frozen}`;
}
