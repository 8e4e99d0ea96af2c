// The page of jobs: when each last ran, and when it last succeeded.
import type { JobSummary, PastGrant } from "../../protocol/replies.js";
import { api } from "./api.js";
import { type Child, html } from "./dom.js";
import { formatAge, formatAgo, formatSpan, formatTime } from "./format.js";
import { endingDetail, endingOf, kindLabel } from "./grant-parts.js";
import { emptyState, lockLink } from "./parts.js";
import type { SheetSource } from "./sheet.js";
import { table } from "./table.js";
import { ownerText, userText } from "./user-text.js";

const MOST_ROWS = 50;

export const JOBS: SheetSource<JobSummary, string> = {
  view: "jobs",
  label: "jobs",
  searchKey: "search",

  async load(search, after) {
    const contains = search.trim() || undefined;
    const rows: JobSummary[] = [];
    // Among many locks that are not jobs, the node may answer with a short page, or an empty one.
    for (;;) {
      const { jobs, next } = await api.read("jobs", { contains, after, limit: MOST_ROWS - rows.length });
      rows.push(...jobs);
      if (next === null || rows.length >= MOST_ROWS) return { rows, next };
      after = next;
    }
  },

  table: (rows, nowMs) =>
    table("Jobs", rows, [
      { title: "Job", cell: ({ name }) => lockLink(name), kind: "main" },
      { title: "Last run", cell: ({ last_run }) => when(last_run, nowMs) },
      { title: "Result", cell: ({ last_run }) => last_run && result(last_run), kind: "text" },
      { title: "Ran on", cell: ({ last_run }) => last_run && ownerText(last_run.owner), kind: "text" },
      { title: "Took", cell: ({ last_run }) => last_run && formatSpan(last_run.held_ms) },
      { title: "Last success", cell: ({ last_success }) => when(last_success, nowMs) },
      { title: "Serial", cell: ({ serial }) => (serial === null ? null : String(serial)) },
      {
        title: "Running",
        cell: ({ running }) =>
          running && [ownerText(running.owner), html("small", {}, `for ${formatAge(running.acquired_at, nowMs)}`)],
        kind: "text",
      },
    ]),

  whenEmpty(search) {
    if (search.trim()) return emptyState(["No job's name contains “", userText(search), "”"]);
    const hint = "A job is a lock that has a serial, or whose holder said how its work ended, as run and once do.";
    return emptyState("No jobs yet", html("p", {}, hint));
  },
};

function when(past: PastGrant | null, nowMs: number): Child {
  if (!past) return "never";
  return [
    html("span", {}, formatAgo(past.ended_at, nowMs)),
    html("small", {}, formatTime(Date.parse(past.ended_at), nowMs)),
  ];
}

function result(past: PastGrant): Child {
  const detail = endingDetail(past);
  return [kindLabel(endingOf(past)), detail && html("small", {}, detail)];
}
