// Keeps the open lock on show.
import type { LockDetail, PastGrant } from "../../protocol/replies.js";
import { api, asFailure, Failure } from "./api.js";
import { byId, type Child, html, patch } from "./dom.js";
import { lockView } from "./lock-view.js";
import { emptyState, failureState } from "./parts.js";
import { currentPlace, linkTo } from "./place.js";
import { Poll } from "./poll.js";
import { escapeText, userText } from "./user-text.js";

/** The most holders listed, and the most waiters. */
const MOST_ROWS = 50;

interface Reading {
  readonly lock: LockDetail;
  readonly history: readonly PastGrant[];
  readonly atMs: number;
}

export class LockPanel {
  readonly #root = byId("lock", HTMLElement);
  readonly #poll = new Poll(
    () => this.#load().catch(asFailure),
    (reading) => this.#receive(reading),
  );
  #name = "";
  #reading: Reading | Failure | undefined;

  /** The lock as the viewer sees it now. */
  get lock(): LockDetail | undefined {
    return this.#reading instanceof Failure ? undefined : this.#reading?.lock;
  }

  /** Follows the address. */
  refresh(): void {
    const { lock } = currentPlace();
    if (lock !== this.#name) this.#reading = undefined;
    this.#name = lock;
    document.title = lock ? `${escapeText(lock)} · Cleat` : "Cleat";
    document.body.classList.toggle("lock-open", lock !== "");
    this.#render();
    this.#poll.refresh();
  }

  focus(): void {
    this.#root.focus({ preventScroll: true });
    if (this.#root.getBoundingClientRect().top < 0) scrollTo(0, 0);
  }

  async #load(): Promise<Reading | undefined> {
    const name = this.#name;
    if (name === "") return undefined;
    const [lock, { history }] = await Promise.all([
      api.command("show", { name, limit: MOST_ROWS, stale: true }),
      // A policy may allow show and not history, and the holders are what matters most.
      api.command("history", { name, stale: true }).catch((error: unknown) => {
        if (asFailure(error).code !== "denied") throw error;
        return { history: [] };
      }),
    ]);
    // These are two reads, and a grant that ended between them would be drawn twice.
    const live = new Set(lock.holders.map(({ id }) => id));
    return { lock, history: history.filter(({ id }) => !live.has(id)), atMs: api.now() };
  }

  #receive(reading: Reading | Failure | undefined): void {
    // The last answer is worth more than none, and the warning at the top says how old it is.
    if (reading instanceof Failure && reading.code === "no_answer" && this.#reading) return;
    this.#reading = reading;
    this.#render();
  }

  #render(): void {
    if (this.#name === "") {
      const hint = html("p", {}, "Choose a lock to see who holds it, who is waiting, and how its last grants ended.");
      return patch(this.#root, emptyState("Why is my job stuck?", hint));
    }
    const isHeld = (this.lock?.holder_count ?? 0) > 0;
    const heading = html(
      "div",
      { class: "lock-heading", "data-key": "heading" },
      html("a", { class: "back", href: linkTo({ lock: "" }) }, "← All locks"),
      html("h2", {}, userText(this.#name)),
      isHeld && html("button", { class: "danger", "data-action": "release" }, "Force release"),
    );
    patch(this.#root, heading, this.#body());
  }

  #body(): Child {
    const reading = this.#reading;
    if (!reading) return html("p", { class: "more" }, "Loading…");
    if (!(reading instanceof Failure)) return lockView(reading.lock, reading.history, reading.atMs);
    if (reading.code !== "not_found") return failureState(reading);
    return emptyState("No such lock", html("p", {}, "It will appear here as soon as someone takes or creates it."));
  }
}
