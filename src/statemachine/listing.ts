// `ls`. It pauses while it passes over locks that do not match, so a long search stalls nobody, and shows each lock as it
// was when it was reached.
import type { Replies, Request } from "../protocol/commands.js";
import type { LockSummary } from "../protocol/replies.js";
import type { Lock } from "./model.js";
import type { State } from "./state.js";
import { summaryView } from "./views.js";

/** How many locks one call may examine in the order of their names. */
const LOCKS_EXAMINED = 120_000;
/** How many locks with short names are skipped between pauses. A long name or a policy check counts for more. */
const PASSED_BETWEEN_PAUSES = 4000;
const LETTERS_PER_LOCK = 64;
const POLICY_WEIGHT = 3;

/** The state may change at each pause. */
export type Listing = Generator<void, { readonly reply: Replies["ls"] }>;
type MaySee = ((name: string) => boolean) | undefined;

class Search {
  readonly #state: State;
  readonly #request: Request<"ls">;
  readonly #maySee: MaySee;
  readonly #contains: string | undefined;
  #examined = 0;
  #passed = 0;

  constructor(state: State, request: Request<"ls">, maySee: MaySee) {
    this.#state = state;
    this.#request = request;
    this.#maySee = maySee;
    this.#contains = request.contains?.toLowerCase();
  }

  get isTired(): boolean {
    return this.#examined >= LOCKS_EXAMINED;
  }

  /** Offers the matching locks in the order of their names. Returns the last name examined, if there are more. */
  *byName(isDone: (last: string) => boolean, take: (lock: Lock) => boolean): Generator<void, string | undefined> {
    const { prefix = "", after } = this.#request;
    for (let last = after !== undefined && after >= prefix ? after : undefined, isFirst = true; ; yield) {
      let stop: "done" | "pause" | undefined;
      const locks = this.#state.locksInOrder;
      locks.forRange(last ?? prefix, locks.maxKey() ?? "", true, (name, lock) => {
        if (!name.startsWith(prefix)) return { break: true };
        if (name === last) return undefined;
        stop = !isFirst && isDone(last ?? "") ? "done" : this.#takePause() ? "pause" : undefined;
        if (stop) return { break: true };
        this.#offer(lock, take);
        [last, isFirst] = [name, false];
        return undefined;
      });
      if (stop !== "pause") return stop && last;
    }
  }

  /** Offers the matching locks that have waiters, longest queue first. */
  *byContention(isDone: () => boolean, take: (lock: Lock) => boolean): Generator<void, void> {
    const { contended } = this.#state;
    for (let locks = contended[Symbol.iterator](), next = locks.next(); !next.done; next = locks.next()) {
      if (isDone()) return;
      const lock = next.value;
      this.#offer(lock, take);
      if (!this.#takePause()) continue;
      const place = { name: lock.name, queue: { size: lock.queue?.size ?? 0 } };
      yield;
      locks = contended.from(place);
    }
  }

  #takePause(): boolean {
    if (this.#passed < PASSED_BETWEEN_PAUSES) return false;
    this.#passed = 0;
    return true;
  }

  #offer(lock: Lock, take: (lock: Lock) => boolean): void {
    const { held, prefix = "" } = this.#request;
    const { name } = lock;
    const isWanted =
      name.startsWith(prefix) &&
      (held === undefined || held === lock.holderCount > 0) &&
      (this.#contains === undefined || name.toLowerCase().includes(this.#contains));
    const weight = Math.ceil(name.length / LETTERS_PER_LOCK) * (isWanted && this.#maySee ? 1 + POLICY_WEIGHT : 1);
    this.#examined += 1;
    if (!isWanted || this.#maySee?.(name) === false || !take(lock)) this.#passed += weight;
  }
}

export function* list(state: State, request: Request<"ls">, maySee: MaySee): Listing {
  const { limit = 100, order } = request;
  const search = (): Search => new Search(state, request, maySee);
  const [locks, next] = yield* order === "contended" ? mostContended(search, limit) : page(search(), limit, maySee);
  return { reply: { locks, next, total: state.locks.size } };
}

type Found = Generator<void, [locks: LockSummary[], next: string | null]>;

function* page(search: Search, limit: number, maySee: MaySee): Found {
  const found: LockSummary[] = [];
  // The cursor for the next page is a lock's name, so it must be one that the caller may see.
  const mayEndAt = (name: string): boolean => maySee?.(name) ?? true;
  const last = yield* search.byName(
    (name) => found.length >= limit || (search.isTired && (found.length > 0 || mayEndAt(name))),
    (lock) => found.push(summaryView(lock)) > 0,
  );
  return [found, last === undefined ? null : mayEndAt(last) ? last : (found.at(-1)?.name ?? null)];
}

/** The locks with waiters, longest queue first; then those that are held; then the others. */
function* mostContended(newSearch: () => Search, limit: number): Found {
  const [busy, free] = [new Map<string, LockSummary>(), new Map<string, LockSummary>()];
  const addTo = (found: typeof busy, lock: Lock): boolean =>
    found.size < limit && !busy.has(lock.name) && Boolean(found.set(lock.name, summaryView(lock)));
  const [queues, names] = [newSearch(), newSearch()];
  yield* queues.byContention(
    () => busy.size >= limit,
    (lock) => addTo(busy, lock),
  );
  if (busy.size < limit) {
    yield* names.byName(
      () => busy.size >= limit || names.isTired,
      (lock) => addTo(lock.holderCount > 0 ? busy : free, lock),
    );
  }
  return [[...busy.values(), ...free.values()].slice(0, limit), null];
}
