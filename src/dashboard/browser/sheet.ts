// A page that is one long table with a search: the jobs, or the audit trail. It polls only while it is shown.
import { Failure } from "./api.js";
import { byId, type Child, patch } from "./dom.js";
import { Feed } from "./feed.js";
import { nodeState } from "./node-state.js";
import { Pager } from "./pager.js";
import { emptyState, failureState, remark } from "./parts.js";
import { currentPlace } from "./place.js";
import { SearchBox } from "./search-box.js";

interface SheetPage<Row, Cursor> {
  readonly rows: readonly Row[];
  readonly next: Cursor | null;
}

export interface SheetSource<Row, Cursor> {
  readonly view: "jobs" | "audit";
  /** What the rows are, in the plural. */
  readonly label: string;
  readonly searchKey: "search" | "name";
  load(search: string, after: Cursor | undefined): Promise<SheetPage<Row, Cursor>>;
  table(rows: readonly Row[], nowMs: number): Element;
  whenEmpty(search: string): Element;
}

export class Sheet<Row, Cursor> {
  readonly #source: SheetSource<Row, Cursor>;
  readonly #root: HTMLElement;
  readonly #search: SearchBox;
  readonly #pager: Pager<Cursor>;
  readonly #feed: Feed<[search: string, after: Cursor | undefined], SheetPage<Row, Cursor> & { search: string }>;

  constructor(source: SheetSource<Row, Cursor>) {
    this.#source = source;
    this.#root = byId(`${source.view}-rows`, HTMLElement);
    const refresh = (): void => this.refresh();
    this.#search = new SearchBox(byId(`${source.view}-search`, HTMLInputElement), source.searchKey, refresh);
    this.#pager = new Pager(this.#root, source.label, refresh);
    this.#feed = new Feed(
      async ([search, after]) => ({ ...(await source.load(search, after)), search }),
      () => patch(this.#root, this.#content()),
    );
  }

  /** Follows the address. */
  refresh(): void {
    const place = currentPlace();
    const search = place[this.#source.searchKey];
    this.#search.followAddress();
    this.#pager.follow(`${place.view} ${search}`);
    this.#feed.ask(place.view === this.#source.view ? [search, this.#pager.cursor] : undefined);
    patch(this.#root, this.#content());
  }

  #content(): Child {
    const { answer, asOfMs } = this.#feed;
    if (!answer) return remark("Loading…");
    if (answer instanceof Failure)
      return [failureState(answer, `the ${this.#source.label}`), this.#pager.buttons(null)];
    const { rows, next, search } = answer;
    return [rows.length > 0 ? this.#source.table(rows, asOfMs) : this.#nothing(search), this.#pager.buttons(next)];
  }

  #nothing(search: string): Element {
    if (nodeState.isStale) return emptyState("None in this node's copy, which may be out of date");
    if (this.#pager.cursor !== undefined) return emptyState("There are no more");
    if (nodeState.isAtVersion1) return emptyState("None are recorded until every member is upgraded and running");
    return this.#source.whenEmpty(search);
  }
}
