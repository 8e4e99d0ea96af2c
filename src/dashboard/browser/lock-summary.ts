// The top of an open lock: its name, and how it has fared as a job.
import type { LockDetail } from "../../protocol/replies.js";
import { type Child, html } from "./dom.js";
import { formatAgo } from "./format.js";
import { endingOf } from "./grant-parts.js";
import { nodeState } from "./node-state.js";
import { emptyState } from "./parts.js";
import { linkTo, linkToLock } from "./place.js";
import { nameText } from "./user-text.js";

export function lockHeading(name: string, canRelease: boolean): Element {
  return html(
    "div",
    { class: "lock-heading", "data-key": "heading" },
    html("a", { class: "back", href: linkToLock("") }, "← All locks"),
    html("h2", {}, nameText(name)),
    canRelease && html("button", { class: "danger", "data-action": "release" }, "Force release"),
  );
}

export function lockFacts({ name, serial, last_run, last_success }: LockDetail, nowMs: number): Element {
  const fact = (title: string, value: string): Element => html("span", {}, `${title} `, html("strong", {}, value));
  const isJob = serial !== null || last_success !== null || Boolean(last_run?.result);
  return html(
    "p",
    { class: "facts", "data-key": "facts" },
    serial !== null && fact("Highest serial", String(serial)),
    isJob && last_run && fact("Last run", `${endingOf(last_run)}, ${formatAgo(last_run.ended_at, nowMs)}`),
    isJob && fact("Last success", last_success ? formatAgo(last_success.ended_at, nowMs) : "never"),
    html("a", { href: linkTo({ view: "audit", name, lock: "", owner: "" }) }, "Admin actions on this lock"),
  );
}

export function missingLock(): Child {
  if (nodeState.isStale) {
    return emptyState(
      "Not in this node's copy",
      html("p", {}, "The copy may be out of date, so the lock may be held."),
    );
  }
  return emptyState("No such lock", html("p", {}, "It will appear here as soon as someone takes or creates it."));
}
