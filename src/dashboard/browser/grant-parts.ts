// How grants and waiters are put into words, alike in every view.
import type { GrantEnd, GrantResult, PastGrant } from "../../protocol/replies.js";
import { type Child, html } from "./dom.js";
import { lockLink } from "./parts.js";
import { userText } from "./user-text.js";

export type SpanKind = GrantEnd | GrantResult | "held" | "waiting";
export const SPAN_KINDS: readonly SpanKind[] = [
  "held",
  "waiting",
  "ok",
  "failed",
  "released",
  "expired",
  "invalidated",
  "stolen",
];

/** Only a holder that releases gives a result, so the result says how it ended too. */
export function endingOf({ result, end }: PastGrant): SpanKind {
  return result ?? end;
}

/** A word with the colour of its bars. */
export function kindLabel(kind: SpanKind): Element {
  return html("span", { class: `swatch ${kind}` }, kind);
}

/** What the holder said of its ending, or who forced it and why. Null if nothing is known. */
export function endingDetail({ detail, ended_by, end_note }: PastGrant): Child {
  if (ended_by) return html("span", {}, "by ", userText(ended_by), end_note && [": ", userText(end_note)]);
  const text = detail ?? end_note;
  return text ? userText(text) : null;
}

/** The other locks of an atomic acquire, as links. */
export function otherLocks(names: readonly string[], own: string): Child {
  return names.filter((name) => name !== own).map((name, at) => [at > 0 && ", ", lockLink(name)]);
}
