import { LOOK } from "../allowance.js";
import type { Lock, Ticket } from "../model.js";
import { PUT_OFF, refuse, type Refused } from "../refusals.js";
import type { State } from "../state.js";

/**
 * How the search reached a ticket: `from` (or the new request, if undefined) cannot go on until it does. The ticket holds
 * `lock`, or is ahead in its queue. With no lock, it is an acquire made through `from`.
 */
interface Step {
  readonly from: Ticket | undefined;
  readonly lock: Lock | undefined;
}

interface Wait {
  readonly locks: readonly Lock[];
  readonly resources: number;
  readonly priority: number;
  readonly owner: string;
  /** The caller's grants. */
  readonly holding: readonly Ticket[];
  /** The waiters that it supersedes, which will be gone by the time that it queues. */
  readonly leaving: readonly Ticket[];
}

/** Many edges can lead to one ticket. From version 2, a search follows at most this many per ticket it may visit. */
const WAYS_PER_TICKET = 4;

/**
 * Looks for a cycle that queueing for `locks` would close, and spells it out. A waiter waits for the holders that
 * conflict with it and for the waiter ahead of it; a grant waits for the acquires made through it. Semaphores are left
 * out, since any of several holders could end such a wait.
 *
 * A cycle comes back to the request through something that waits for it: one of its caller's grants, or a waiter that
 * its priority takes it past.
 */
export function checkDeadlock(state: State, request: Wait): Refused | undefined {
  const { priority, leaving } = request;
  const isWanted = (lock: Lock): boolean => lock.queue !== undefined || request.locks.includes(lock);
  const jumped = request.locks.filter((lock) => isPlain(lock) && mayPassACycle(lock, priority));
  if (jumped.length === 0 && !request.holding.some((held) => held.locks.some(isWanted))) return undefined;

  const { allowance, limits } = state;
  const mostWays = state.rulesVersion < 2 ? Infinity : WAYS_PER_TICKET * limits.deadlockSteps;
  const steps = new Map<Ticket, Step>();
  const expanded = new Set<Lock>();
  let ways = 0;
  const mayGoOn = (): boolean =>
    steps.size < limits.deadlockSteps && ways < mostWays && !allowance.putsOff(ways * LOOK);
  /** Returns whether the search may reach more. */
  const reach = (ticket: Ticket | undefined, from: Ticket | undefined, lock?: Lock): boolean => {
    if (!mayGoOn()) return false;
    ways += 1;
    allowance.spend(LOOK);
    if (ticket && !steps.has(ticket)) steps.set(ticket, { from, lock });
    return true;
  };
  const reachObstacles = (waiter: Ticket | undefined, locks: readonly Lock[], resources: number): void => {
    for (const lock of locks) {
      if (isPlain(lock) && (resources > 0 || lock.used > 0) && !expanded.has(lock)) {
        expanded.add(lock);
        for (const holder of lock.holders()) {
          if (!reach(holder, waiter, lock)) return;
        }
      }
      let ahead = isPlain(lock) ? lock.queue?.before(waiter ?? { priority, id: Infinity }) : undefined;
      while (ahead && leaving.includes(ahead)) ahead = lock.queue?.before(ahead);
      if (!reach(ahead, waiter, lock)) return;
    }
  };

  reachObstacles(undefined, request.locks, request.resources);
  for (const ticket of steps.keys()) {
    if (request.holding.includes(ticket)) return deadlock(steps, ticket, request.owner, "which is this caller");
    const isPassed = ticket.status === "waiting" && ticket.priority < priority;
    const lock = isPassed ? jumped.find((each) => ticket.locks.includes(each)) : undefined;
    if (lock) return deadlock(steps, ticket, request.owner, `who would queue for ${lock.name} behind this request`);
    if (ticket.status === "waiting") reachObstacles(ticket, ticket.locks, ticket.resources);
    for (const waiter of state.heldUpBy.get(ticket.id) ?? [])
      if (!leaving.includes(waiter) && !reach(waiter, ticket)) break;
  }
  return allowance.putsOff(ways * LOOK) ? PUT_OFF : undefined;
}

const isPlain = (lock: Lock): boolean => lock.settings.resources === 1;

/** A search can reach a waiter that was passed only if it is entangled. Plain requests are spared a search for others. */
function mayPassACycle({ queue }: Lock, priority: number): boolean {
  return (queue?.last?.priority ?? Infinity) < priority && (priority > 0 || queue?.entangledBelowZero !== 0);
}

const LONGEST_SPELLED = 12;

function deadlock(steps: ReadonlyMap<Ticket, Step>, last: Ticket, owner: string, closing: string): Refused {
  const phrases: string[] = [];
  for (let ticket: Ticket | undefined = last; ticket; ticket = steps.get(ticket)?.from) {
    const name = steps.get(ticket)?.lock?.name;
    if (name === undefined) continue;
    const isHolder = ticket.status === "held";
    phrases.push(isHolder ? `waits for ${name}, held by ${ticket.owner}` : `queues for ${name} behind ${ticket.owner}`);
  }
  phrases.reverse();
  if (phrases.length > LONGEST_SPELLED) {
    const skipped = phrases.length - LONGEST_SPELLED;
    phrases.splice(LONGEST_SPELLED / 2, skipped, `waits on through ${skipped} more`);
  }
  return refuse("deadlock", `Deadlock: ${owner} ${phrases.join(", who ")}, ${closing}.`);
}
