// The page of the audit trail: who forced, froze or changed what, from where, and why.
import type { AuditEntry } from "../../protocol/replies.js";
import { api } from "./api.js";
import { type Child, html } from "./dom.js";
import { formatTime } from "./format.js";
import { prefixText } from "./freeze-text.js";
import { emptyState } from "./parts.js";
import type { SheetSource } from "./sheet.js";
import { table } from "./table.js";
import { nameText, userText } from "./user-text.js";

const MOST_ROWS = 50;

export const AUDIT: SheetSource<AuditEntry, number> = {
  view: "audit",
  label: "admin actions",
  searchKey: "name",

  async load(name, after) {
    const { audit, next } = await api.read("audit", { name: name || undefined, after, limit: MOST_ROWS });
    return { rows: audit, next };
  },

  table: (rows, nowMs) =>
    table("Audit trail", rows, [
      { title: "At", cell: ({ at }) => formatTime(Date.parse(at), nowMs) },
      { title: "Action", cell: ({ action }) => action },
      { title: "Name", cell: subject, kind: "main" },
      { title: "By", cell: actor, kind: "text" },
      { title: "Detail", cell: ({ detail }) => (detail ? userText(detail) : null), kind: "text" },
      { title: "Note", cell: ({ note }) => (note ? userText(note) : null), kind: "text" },
    ]),

  whenEmpty: (name) => emptyState(name ? ["No admin actions on “", nameText(name), "”"] : "No admin actions yet"),
};

function subject({ action, name }: AuditEntry): Child {
  if (name === null) return "the cluster";
  return action === "freeze" || action === "thaw" ? prefixText(name) : nameText(name);
}

function actor({ by, source }: AuditEntry): Child {
  return [by === null ? html("i", {}, "no key") : userText(by), source && html("small", {}, "from ", userText(source))];
}
