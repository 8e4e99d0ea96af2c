// The search and its results. The node filters and orders, so the page holds one screenful however many locks exist.
import type { LockSummary } from "../../protocol/replies.js";
import { api, Failure } from "./api.js";
import { byId, type Child, html, patch } from "./dom.js";
import { Feed } from "./feed.js";
import { formatCount, plural } from "./format.js";
import { nodeState } from "./node-state.js";
import { badge, emptyState, failureState, remark } from "./parts.js";
import { currentPlace, linkToLock } from "./place.js";
import { SearchBox } from "./search-box.js";
import { nameText, ownerText, userText } from "./user-text.js";

const MOST_ROWS = 100;
/** One listing examines at least this many locks. Among more, a search has to go on page by page. */
const LOCKS_PER_LISTING = 120_000;

interface ListedLocks {
  readonly search: string;
  readonly locks: readonly LockSummary[];
  readonly total: number;
}

export class ListPanel {
  readonly #input = byId("search", HTMLInputElement);
  readonly #results = byId("results", HTMLElement);
  readonly #search = new SearchBox(this.#input, "search", () => this.refresh());
  readonly #feed = new Feed(
    (search: string) => this.#load(search),
    () => this.#render(),
  );

  constructor() {
    byId("locks", HTMLElement).addEventListener("keydown", (event) => this.#moveFocus(event));
    this.#results.addEventListener("focusin", () => this.#render());
  }

  /** Follows the address. */
  refresh(): void {
    const { view, search } = currentPlace();
    this.#search.followAddress();
    this.#feed.ask(view === "" ? search : undefined);
    this.#render();
  }

  focusLock(name: string): void {
    (this.#links().find((link) => link.dataset.name === name) ?? this.#results).focus();
  }

  async #load(search: string): Promise<ListedLocks> {
    const keys = { limit: String(MOST_ROWS), ...(search.trim() && { contains: search.trim() }) };
    const { locks, total } = await api.list({ ...keys, order: "contended" });
    const found = new Map(locks.map((lock) => [lock.name, lock]));
    let after = total > LOCKS_PER_LISTING ? "" : null;
    while (after !== null && found.size < MOST_ROWS && search === currentPlace().search) {
      const page = await api.list({ ...keys, after });
      for (const lock of page.locks) found.set(lock.name, lock);
      after = page.next;
    }
    return { search, locks: [...found.values()].slice(0, MOST_ROWS), total };
  }

  #render(): void {
    const listing = this.#feed.answer;
    if (!listing) return patch(this.#results, remark("Loading…"));
    const hasFailed = listing instanceof Failure;
    patch(byId("total", HTMLElement), !hasFailed && `${formatCount(listing.total)} in all`);
    patch(
      this.#results,
      hasFailed
        ? failureState(listing, currentPlace().search.trim() ? "the locks that match" : "the locks")
        : this.#rows(listing),
    );
  }

  #rows({ search, locks }: ListedLocks): Child {
    if (locks.length === 0 && nodeState.isStale)
      return emptyState("None in this node's copy, which may be out of date");
    if (locks.length === 0 && search.trim()) return emptyState(["No lock's name contains “", userText(search), "”"]);
    if (locks.length === 0) {
      return emptyState("No locks yet", html("p", {}, "Take one with ", html("code", {}, "cleat acquire demo ttl=1m")));
    }
    const open = currentPlace().lock;
    const focused = this.#links().find((link) => link === document.activeElement)?.dataset.name;
    // The list is one stop for Tab, and the arrow keys move within it.
    const stop = [focused, open, locks[0]?.name].find((name) => locks.some((lock) => lock.name === name));
    const items = locks.map((lock) => html("li", { "data-key": lock.name }, lockRow(lock, open, stop)));
    const more = locks.length === MOST_ROWS && remark(`The first ${MOST_ROWS}. Search for others.`);
    return [html("ul", { "aria-label": "Locks, most contended first" }, items), more];
  }

  #links(): HTMLAnchorElement[] {
    return [...this.#results.querySelectorAll("a")];
  }

  #moveFocus(event: KeyboardEvent): void {
    if (event.isComposing) return;
    const stops = [this.#input, ...this.#links()];
    const at = stops.findIndex((stop) => stop === event.target);
    const moves: Record<string, number> =
      at === 0
        ? { ArrowDown: 1, Enter: 1 }
        : { ArrowDown: Math.max(1, at + 1), ArrowUp: at - 1, Home: 1, End: stops.length - 1 };
    const target = stops[moves[event.key] ?? -1];
    if (!target) return;
    event.preventDefault();
    target.focus();
  }
}

function lockRow(lock: LockSummary, open: string, stop: string | undefined): Element {
  const { name, waiter_count: waiting } = lock;
  const attributes = {
    href: linkToLock(name),
    "data-name": name,
    "aria-current": name === open && "true",
    tabindex: name === stop ? 0 : -1,
  };
  return html(
    "a",
    attributes,
    html("span", { class: "lock-name" }, nameText(name)),
    waiting > 0 && badge("warn", `${formatCount(waiting)} waiting`),
    html("span", { class: `lock-use state ${lock.holder_count > 0 ? "info" : "plain"}` }, useOf(lock)),
  );
}

function useOf({ owner, holder_count: holders, resources, available }: LockSummary): Child {
  const share = resources > 1 && ` · ${formatCount(available)} of ${formatCount(resources)} free`;
  if (owner === null) return ["Free", share];
  return [holders === 1 ? ownerText(owner) : plural(holders, "holder"), share];
}
