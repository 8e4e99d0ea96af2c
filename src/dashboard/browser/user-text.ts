// Names, owners, notes and context are anyone's to choose. They must not reorder, hide or pass for the text around them.
import { html } from "./dom.js";

/** Controls, separators of lines, marks that reorder text, and blanks of no width. Joiners stay: scripts need them. */
const UNSEEN = /([\p{Cc}\p{Bidi_Control}\u00ad\u200b\u2028\u2029\u2060\ufeff])/gu;
const UNSEEN_IN_NAME = new RegExp(`(${UNSEEN.source.slice(1, -1)}|^\\s|\\s$)`, "gu");

/** As the command line writes it. */
function escapeCharacter(character: string): string {
  if (character < " ") return JSON.stringify(character).slice(1, -1);
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** For where there can be no element, such as a title. */
export function escapeText(text: string): string {
  return text.replace(UNSEEN, escapeCharacter);
}

export function userText(text: string): Element {
  const parts = text.split(UNSEEN);
  const shown = parts.map((part, at) => (at % 2 ? html("span", { class: "escape" }, escapeCharacter(part)) : part));
  return html("bdi", {}, shown);
}

/** A lock's name or a prefix. It wraps after a slash, and a space at either end shows, so that no two look alike. */
export function nameText(name: string): Element {
  const shown = name.split(UNSEEN_IN_NAME).map((part, at) => {
    if (at % 2) return html("span", { class: "escape" }, escapeCharacter(part));
    return part.split(/(?<=\/)/).map((segment, place) => [place > 0 && html("wbr", {}), segment]);
  });
  return html("bdi", {}, shown);
}

export function ownerText(owner: string): Element {
  return owner === "" ? html("i", {}, "no owner") : userText(owner);
}
