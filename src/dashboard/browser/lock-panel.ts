// Keeps the open lock on show, with the page of its holders, of its queue and of its past that the viewer has chosen.
import type { LockDetail, PastGrant } from "../../protocol/replies.js";
import { api, Failure, type SentKeys } from "./api.js";
import { contextList } from "./context-list.js";
import { diagnosis } from "./diagnosis.js";
import { byId, type Child, html, patch } from "./dom.js";
import { Feed } from "./feed.js";
import { lockFacts, lockHeading, missingLock } from "./lock-summary.js";
import { historyTable } from "./lock-tables.js";
import { Pager } from "./pager.js";
import { emptyState, failureState, remark, section } from "./parts.js";
import { currentPlace } from "./place.js";
import { SearchBox } from "./search-box.js";
import { type LockReading, ticketSections } from "./ticket-sections.js";
import { timeline } from "./timeline.js";

/** The most holders on a page, and the most waiters. */
const MOST_ROWS = 50;
const MOST_PAST_GRANTS = 20;
/** Up to this many holders and waiters are taken in at a glance, and need no search. */
const FEW_ROWS = 5;

export class LockPanel {
  readonly #root = byId("lock", HTMLElement);
  readonly #summary = byId("lock-summary", HTMLElement);
  readonly #tables = byId("lock-tables", HTMLElement);
  readonly #input = byId("owner-search", HTMLInputElement);
  readonly #search = new SearchBox(this.#input, "owner", () => this.refresh());
  readonly #holderPager = new Pager<number>(this.#tables, "holders", () => this.refresh());
  readonly #waiterPager = new Pager<number>(this.#tables, "waiters", () => this.refresh());
  readonly #historyPager = new Pager<number>(this.#tables, "past grants", () => this.refresh());
  /** The first holders and waiters, which are the ones that explain why the lock is stuck. */
  readonly #front = new Feed(readLock, () => this.#render());
  /** Asked only while a search or a later page lists others than the first. */
  readonly #selection = new Feed(readLock, () => this.#showSelection());
  readonly #history = new Feed(
    (keys: SentKeys) => api.read("history", { ...keys, limit: MOST_PAST_GRANTS }),
    () => this.#render(),
  );
  #name = "";

  /** The lock, with the holders and waiters that the viewer sees now. */
  get listed(): LockDetail | undefined {
    return this.#listing().value?.lock;
  }

  /** Follows the address. */
  refresh(): void {
    const { lock: name } = currentPlace();
    if (name !== this.#name) for (const feed of [this.#front, this.#selection, this.#history]) feed.ask(undefined);
    this.#name = name;
    this.#search.followAddress();
    const owner = currentPlace().owner.trim() || undefined;
    for (const pager of [this.#holderPager, this.#waiterPager]) pager.follow(JSON.stringify([name, owner]));
    this.#historyPager.follow(name);
    if (name !== "") {
      const choice = { owner, skip_holders: this.#holderPager.cursor, skip_waiters: this.#waiterPager.cursor };
      this.#front.ask({ name });
      this.#selection.ask(Object.values(choice).some(Boolean) ? { name, ...choice } : undefined);
      this.#history.ask({ name, after: this.#historyPager.cursor });
    }
    this.#render();
  }

  focus(): void {
    this.#root.focus({ preventScroll: true });
    if (this.#root.getBoundingClientRect().top < 0) scrollTo(0, 0);
  }

  /** The first page stays on show until the next has come, but never passes for what a search has found. */
  #listing(): Feed<SentKeys, LockReading> {
    return this.#selection.answer || currentPlace().owner.trim() ? this.#selection : this.#front;
  }

  /** A page that has emptied under the viewer gives way to the one before it. */
  #showSelection(): void {
    const lock = this.#selection.value?.lock;
    const emptied = [
      lock?.holders.length === 0 && this.#holderPager,
      lock?.waiters.length === 0 && this.#waiterPager,
    ].find((pager) => pager && pager.cursor !== undefined);
    if (!emptied) return this.#render();
    emptied.back();
    this.refresh();
  }

  #render(): void {
    const lock = this.#front.value?.lock;
    const isInUse = this.#input.value !== "" || this.#input === document.activeElement;
    this.#input.hidden = !lock || (!isInUse && lock.holder_count + lock.waiter_count <= FEW_ROWS);
    const hadFocus = this.#root.contains(document.activeElement);
    patch(this.#summary, this.#top());
    patch(this.#tables, lock && this.#sections(lock));
    // The two halves have no outline, so the panel takes the focus that falls to one of them.
    const isAdrift = [this.#summary, this.#tables].some((half) => half === document.activeElement);
    if (hadFocus && isAdrift) this.#root.focus({ preventScroll: true });
  }

  #top(): Child {
    if (this.#name === "") {
      const hint = html("p", {}, "Choose a lock to see who holds it, who is waiting, and how its last grants ended.");
      return emptyState("Why is my job stuck?", hint);
    }
    const heading = lockHeading(this.#name, Boolean(this.#front.value && this.listed?.holders.length));
    const { answer, asOfMs: nowMs } = this.#front;
    if (!answer) return [heading, remark("Loading…")];
    if (answer instanceof Failure) {
      return [heading, answer.code === "not_found" ? missingLock() : failureState(answer, "this lock")];
    }
    const { lock } = answer;
    const live = this.#historyPager.cursor === undefined ? lock : { holders: [], waiters: [] };
    const chart = timeline(live, this.#pastGrants(lock), nowMs);
    const caveat = this.#history.answer instanceof Failure && "without the past grants";
    return [heading, diagnosis(lock, nowMs), lockFacts(lock, nowMs), chart && section("Timeline", caveat, chart)];
  }

  #sections(lock: LockDetail): Child {
    const nowMs = this.#front.asOfMs;
    return [this.#tickets(nowMs), this.#past(lock, nowMs), section("Context", false, contextList(lock.context, nowMs))];
  }

  #tickets(nowMs: number): Child {
    const { answer } = this.#listing();
    if (!answer) return remark("Loading…");
    if (answer instanceof Failure) {
      const back = [this.#holderPager.buttons(null), this.#waiterPager.buttons(null)];
      return section("Holders and queue", false, failureState(answer, "these holders and waiters"), back);
    }
    return ticketSections(answer, this.#holderPager, this.#waiterPager, nowMs);
  }

  #past(lock: LockDetail, nowMs: number): Child {
    const { answer } = this.#history;
    if (!answer) return false;
    const pager = this.#historyPager;
    if (answer instanceof Failure) {
      // The lock was made between the two reads.
      if (answer.code === "not_found") return false;
      return section("Past grants", false, failureState(answer, "the history"), pager.buttons(null));
    }
    const grants = this.#pastGrants(lock);
    const none = remark(lock.keep_history === 0 ? "This lock keeps none: its keep_history is 0." : "None.");
    const rows = grants.length > 0 ? historyTable(lock, grants, nowMs) : none;
    return section("Past grants", grants.length > 1 && "newest first", rows, pager.buttons(answer.next));
  }

  /** The lock and its history are two reads, and a grant that ended between them would be drawn twice. */
  #pastGrants({ holders }: LockDetail): PastGrant[] {
    const live = new Set(holders.map(({ id }) => id));
    return this.#history.value?.history.filter(({ id }) => !live.has(id)) ?? [];
  }
}

async function readLock(keys: SentKeys): Promise<LockReading> {
  return { lock: await api.read("show", { ...keys, limit: MOST_ROWS }), keys };
}
