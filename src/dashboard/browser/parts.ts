// The pieces that several views are built from.
import type { Failure } from "./api.js";
import { type Child, html } from "./dom.js";
import { userText } from "./user-text.js";

export type Tone = "good" | "info" | "warn" | "bad" | "plain";

export function badge(tone: Tone, label: string): Element {
  return html("span", { class: `badge ${tone}` }, label);
}

export function notice(tone: Tone, title: string, detail: string): Element {
  return html("p", { class: `notice ${tone}` }, html("strong", {}, title), " ", detail);
}

export function emptyState(title: Child, ...rest: Child[]): Element {
  return html("div", { class: "empty" }, html("strong", {}, title), rest);
}

export function failureState({ code, message }: Failure): Element {
  const detail = html("p", {}, userText(message));
  if (code !== "denied") return emptyState("Cannot load this", detail);
  return emptyState("Access denied", detail, html("button", { "data-action": "sign-in" }, "Use a key"));
}

export function section(title: string, aside: Child, ...body: Child[]): Element {
  const heading = html("div", { class: "section-heading" }, html("h3", {}, title), html("span", {}, aside));
  return html("section", { "data-key": title }, heading, body);
}

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row, at: number) => Child;
  /** The one column that takes the spare width, and wraps. */
  readonly isMain?: boolean;
}

export function table<Row extends { id: number }>(
  label: string,
  rows: readonly Row[],
  columns: readonly Column<Row>[],
): Element {
  const titles = columns.map(({ title }) => html("th", { scope: "col" }, title));
  const cells = (row: Row, at: number): Element[] =>
    columns.map(({ title, cell, isMain }) =>
      html("td", { class: isMain && "main", "data-title": title }, cell(row, at)),
    );
  const body = rows.map((row, at) => html("tr", { "data-key": row.id }, cells(row, at)));
  return html("table", { "aria-label": label }, html("thead", {}, html("tr", {}, titles)), html("tbody", {}, body));
}
