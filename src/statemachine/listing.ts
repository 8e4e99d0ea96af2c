// `ls` and `jobs`. They pause while they pass over locks that do not match, so a long search stalls nobody, and show each
// lock as it was when it was reached.
import type { Replies, Request } from "../protocol/commands.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import type { GrantResult, JobPage, JobSummary, LockSummary } from "../protocol/replies.js";
import { weighReply } from "../protocol/weight.js";
import type { Lock } from "./model.js";
import type { State } from "./state.js";
import { holderView, runsView, summaryView } from "./views.js";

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
      for (const lock of this.#state.locksInOrder.from({ name: last ?? prefix })) {
        if (!lock.name.startsWith(prefix)) break;
        if (lock.name === last) continue;
        stop = !isFirst && isDone(last ?? "") ? "done" : this.#takePause() ? "pause" : undefined;
        if (stop) break;
        this.#offer(lock, take);
        [last, isFirst] = [lock.name, false];
      }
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
  const found = order === "contended" ? mostContended(search, limit) : page(search(), limit, maySee, summaryView);
  const [locks, next] = yield* found;
  return { reply: { locks, next, total: state.locks.size } };
}

export function* listJobs(state: State, request: Request<"jobs">, maySee: MaySee): Generator<void, { reply: JobPage }> {
  let bytes = 0;
  const view = (lock: Lock): JobSummary | undefined => {
    const { name, serial, lastSuccess, lastRelease, workingHolder } = lock;
    if (!serial && !lastSuccess && !lastRelease?.report?.result) return undefined;
    const job = { name, running: workingHolder ? holderView(state, workingHolder, lock) : null, ...runsView(lock) };
    bytes += weighReply(job);
    return job;
  };
  const isFull = (): boolean => bytes > REQUEST_LIMITS.listingBytes;
  const [jobs, next] = yield* page(new Search(state, request, maySee), request.limit ?? 100, maySee, view, isFull);
  return { reply: { jobs, next } };
}

/** The times are those at which the grants ended, and 0 for a success that there has not been. */
export interface LastRuns {
  readonly name: string;
  readonly endTime: number;
  readonly result: GrantResult | undefined;
  readonly successTime: number;
}

export function* listLastRuns(
  state: State,
  prefix: string,
  matches: MaySee,
  limit: number,
): Generator<void, LastRuns[]> {
  const found: LastRuns[] = [];
  const take = ({ name, history, lastSuccess }: Lock): boolean => {
    const last = history?.at(-1);
    if (last)
      found.push({ name, endTime: last.endTime, result: last.report?.result, successTime: lastSuccess?.endTime ?? 0 });
    return last !== undefined;
  };
  yield* new Search(state, { prefix }, matches).byName(() => found.length >= limit, take);
  return found;
}

type Found<View> = Generator<void, [views: View[], next: string | null]>;

/** A lock for which `view` gives nothing is left out. */
function* page<View extends { readonly name: string }>(
  search: Search,
  limit: number,
  maySee: MaySee,
  view: (lock: Lock) => View | undefined,
  isFull = (): boolean => false,
): Found<View> {
  const found: View[] = [];
  // The cursor for the next page is a lock's name, so it must be one that the caller may see.
  const mayEndAt = (name: string): boolean => maySee?.(name) ?? true;
  const last = yield* search.byName(
    (name) => found.length >= limit || isFull() || (search.isTired && (found.length > 0 || mayEndAt(name))),
    (lock) => {
      const shown = view(lock);
      return shown !== undefined && found.push(shown) > 0;
    },
  );
  return [found, last === undefined ? null : mayEndAt(last) ? last : (found.at(-1)?.name ?? null)];
}

/** The locks with waiters, longest queue first; then those that are held; then the others. */
function* mostContended(newSearch: () => Search, limit: number): Found<LockSummary> {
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
