import { type Child, html } from "./dom.js";

export interface Column<Row> {
  readonly title: string;
  /** A column in which every cell is null is left out, so that only those who use a key are shown its column. */
  readonly cell: (row: Row) => Child;
  /** `main` names the row and `text` holds users' text: both wrap. `control` holds a button, and shows no title. */
  readonly kind?: "main" | "text" | "control";
}

export function table<Row extends { id: number } | { name: string }>(
  label: string,
  rows: readonly Row[],
  all: readonly Column<Row>[],
): Element {
  const columns = all
    .map((column) => ({ ...column, cells: rows.map(column.cell) }))
    .filter(({ cells }) => cells.some((cell) => cell !== null));
  const titles = columns.map(({ title, kind }) =>
    html("th", { scope: "col" }, kind === "control" ? html("span", { class: "spoken" }, title) : title),
  );
  const body = rows.map((row, at) =>
    html(
      "tr",
      { "data-key": "id" in row ? row.id : row.name },
      columns.map(({ title, kind, cells }) =>
        html("td", { class: kind, "data-key": title, "data-title": title }, cells[at]),
      ),
    ),
  );
  const parts = [html("thead", {}, html("tr", {}, titles)), html("tbody", {}, body)];
  return html("div", { class: "rows", "data-key": "rows" }, html("table", { "aria-label": label }, parts));
}
