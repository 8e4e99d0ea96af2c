// Which page of a long list is shown, and the buttons that turn it.
import { type Child, html } from "./dom.js";

/** A cursor is whatever the node takes to start a page: a name, an id, or a number of rows to skip. */
export class Pager<Cursor> {
  readonly #label: string;
  /** Where each page after the first began, up to the one shown. */
  #cursors: Cursor[] = [];
  #next: Cursor | null = null;
  #subject = "";

  /** `root` is an element that will hold the buttons. `label` tells them from those of its other lists. */
  constructor(root: HTMLElement, label: string, onTurn: () => void) {
    this.#label = label;
    root.addEventListener("click", ({ target }) => {
      if (!(target instanceof HTMLElement) || target.dataset.pager !== label) return;
      if (target.dataset.turn === "back") this.back();
      // A second click may come before the next page has.
      else if (this.#next !== null && this.#next !== this.cursor) this.#cursors.push(this.#next);
      this.#next = null;
      onTurn();
    });
  }

  /** Undefined on the first page. */
  get cursor(): Cursor | undefined {
    return this.#cursors.at(-1);
  }

  back(): void {
    this.#cursors.pop();
  }

  /** Goes to the first page if this is another list than before. */
  follow(subject: string): void {
    if (subject !== this.#subject) this.#cursors = [];
    this.#subject = subject;
  }

  /** `next` is where the page after the one shown begins, if there is one. */
  buttons(next: Cursor | null): Child {
    this.#next = next;
    if (next === null && this.cursor === undefined) return false;
    // Not `disabled`, which would take the focus away on the last page.
    const button = (turn: string, text: string, isOff: boolean): Element => {
      const names = { "aria-label": `${text} ${this.#label}`, "data-pager": this.#label, "data-turn": turn };
      return html("button", { class: "small", ...names, "aria-disabled": isOff && "true" }, text);
    };
    const both = [button("back", "Previous", this.cursor === undefined), button("on", "Next", next === null)];
    return html("div", { class: "pager", "data-key": "pager" }, both);
  }
}
