// `ls`. One call does a bounded amount of work, however many locks there are and however few of them match.
import type { Replies } from "../protocol/replies.js";
import type { Request } from "../protocol/requests.js";
import type { Lock } from "./model.js";
import type { State } from "./state.js";
import { summaryView } from "./views.js";

/** How many locks with short names one call may examine. A long name, or a policy to consult, counts for more. */
const LOCKS_EXAMINED = 120_000;
const LETTERS_PER_LOCK = 64;
const POLICY_WEIGHT = 3;

/** The call got no further than locks that the caller may not see. A page cannot name one, so the node goes on itself. */
export interface UnfinishedListing {
  readonly resumeAfter: string;
}

type Listing = { readonly reply: Replies["ls"] } | UnfinishedListing;
type MaySee = ((name: string) => boolean) | undefined;

class Search {
  private readonly contains: string | undefined;
  private examined = 0;

  constructor(
    private readonly request: Request<"ls">,
    private readonly maySee: MaySee,
  ) {
    this.contains = request.contains?.toLowerCase();
  }

  get isTired(): boolean {
    return this.examined >= LOCKS_EXAMINED;
  }

  matches(lock: Lock): boolean {
    const { held, prefix = "" } = this.request;
    const weight = Math.ceil(lock.name.length / LETTERS_PER_LOCK);
    this.examined += weight;
    if (!lock.name.startsWith(prefix) || (held !== undefined && held !== lock.holderCount > 0)) return false;
    if (this.contains !== undefined && !lock.name.toLowerCase().includes(this.contains)) return false;
    if (!this.maySee) return true;
    this.examined += POLICY_WEIGHT * weight;
    return this.maySee(lock.name);
  }

  /** Visits the matching locks in the order of their names. Returns the last name examined, if there are more. */
  scan(state: State, isDone: () => boolean, visit: (lock: Lock) => void): string | undefined {
    const { prefix = "", after } = this.request;
    const from = after !== undefined && after > prefix ? after : prefix;
    let last: string | undefined;
    let hasMore = false;
    state.locksInOrder.forRange(from, state.locksInOrder.maxKey() ?? "", true, (name, lock) => {
      if (!name.startsWith(prefix)) return { break: true };
      if (name === after) return undefined;
      hasMore = isDone() || this.isTired;
      if (hasMore) return { break: true };
      if (this.matches(lock)) visit(lock);
      last = name;
      return undefined;
    });
    return hasMore ? last : undefined;
  }
}

export function list(state: State, request: Request<"ls">, maySee: MaySee): Listing {
  const { limit = 100 } = request;
  const page = (locks: Lock[], next: string | null): Listing => ({
    reply: { locks: locks.map(summaryView), next, total: state.locks.size },
  });
  if (request.order === "contended") return page(mostContended(state, request, maySee, limit), null);

  const found: Lock[] = [];
  const last = new Search(request, maySee).scan(
    state,
    () => found.length >= limit,
    (lock) => found.push(lock),
  );
  if (last === undefined || (maySee?.(last) ?? true)) return page(found, last ?? null);
  const lastFound = found.at(-1);
  return lastFound ? page(found, lastFound.name) : { resumeAfter: last };
}

/** The locks with waiters, longest queue first; then those that are held; then the others. */
function mostContended(state: State, request: Request<"ls">, maySee: MaySee, limit: number): Lock[] {
  const busy = new Set<Lock>();
  const queues = new Search(request, maySee);
  for (const lock of state.contended) {
    if (busy.size >= limit || queues.isTired) break;
    if (queues.matches(lock)) busy.add(lock);
  }
  const free: Lock[] = [];
  new Search(request, maySee).scan(
    state,
    () => busy.size >= limit,
    (lock) => {
      if (lock.holderCount > 0) busy.add(lock);
      else if (free.length < limit && !busy.has(lock)) free.push(lock);
    },
  );
  return [...busy, ...free].slice(0, limit);
}
