// The pieces that several views are built from.
import type { Failure } from "./api.js";
import { type Child, html } from "./dom.js";
import { linkToLock } from "./place.js";
import { nameText, userText } from "./user-text.js";

export type Tone = "good" | "info" | "warn" | "bad" | "plain";

export function badge(tone: Tone, label: string): Element {
  return html("span", { class: `badge ${tone}` }, label);
}

export function notice(tone: Tone, title: Child, detail: Child): Element {
  return html("p", { class: `notice ${tone}` }, html("strong", {}, title), " ", detail);
}

export function emptyState(title: Child, ...rest: Child[]): Element {
  return html("div", { class: "empty" }, html("strong", {}, title), rest);
}

export function keyButton(): Element {
  return html("button", { type: "button", "data-action": "sign-in" }, "Use a key");
}

/** Takes the place of `subject`, so that what could not be read is never taken for nothing. */
export function failureState({ code, message }: Failure, subject: string): Element {
  const detail = html("p", {}, userText(message));
  if (code !== "denied") return emptyState(`Cannot load ${subject}`, detail);
  return emptyState(`Access denied to ${subject}`, detail, keyButton());
}

export function remark(...text: Child[]): Element {
  return html("p", { class: "more" }, text);
}

export function lockLink(name: string): Element {
  return html("a", { href: linkToLock(name) }, nameText(name));
}

export function section(title: string, aside: Child, ...body: Child[]): Element {
  const heading = html("div", { class: "section-heading" }, html("h3", {}, title), html("span", {}, aside));
  return html("section", { "data-key": title }, heading, body);
}
