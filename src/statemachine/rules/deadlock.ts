import type { Lock, Ticket } from "../model.js";
import type { State } from "../state.js";

/** How the search reached a ticket: `from` (or the new request, if undefined) cannot go on until it does. */
interface Step {
  readonly from: Ticket | undefined;
  readonly phrase: string;
}

/**
 * Looks for a cycle that queueing for `locks` would close, and spells it out. A waiter waits for the holders that
 * conflict with it and for the waiter ahead of it; a grant waits for the acquires made through it. Semaphores are left
 * out, since any of several holders could end such a wait.
 */
export function findDeadlock(
  state: State,
  request: { locks: readonly Lock[]; resources: number; owner: string; holding: readonly number[] },
): string | undefined {
  const steps = new Map<Ticket, Step>();
  const expanded = new Set<Lock>();
  const reach = (ticket: Ticket, from: Ticket | undefined, phrase: string): void => {
    if (!steps.has(ticket) && steps.size < state.limits.deadlockSteps) steps.set(ticket, { from, phrase });
  };
  const reachObstacles = (waiter: Ticket | undefined, locks: readonly Lock[], resources: number): void => {
    for (const lock of locks) {
      if (lock.settings.resources !== 1) continue;
      if ((resources > 0 || lock.used > 0) && !expanded.has(lock)) {
        expanded.add(lock);
        for (const holder of lock.holders(state.limits.deadlockSteps))
          reach(holder, waiter, `waits for ${lock.name}, held by ${holder.owner}`);
      }
      const ahead = waiter ? lock.queue?.before(waiter) : lock.queue?.last;
      if (ahead) reach(ahead, waiter, `queues for ${lock.name} behind ${ahead.owner}`);
    }
  };

  reachObstacles(undefined, request.locks, request.resources);
  for (const ticket of steps.keys()) {
    if (request.holding.includes(ticket.id)) return spell(steps, ticket, request.owner);
    if (ticket.status === "waiting") reachObstacles(ticket, ticket.locks, ticket.resources);
    for (const waiter of state.heldUpBy.get(ticket.id) ?? []) reach(waiter, ticket, "");
  }
  return undefined;
}

const LONGEST_SPELLED = 12;

function spell(steps: ReadonlyMap<Ticket, Step>, last: Ticket, owner: string): string {
  const phrases: string[] = [];
  for (let step = steps.get(last); step; step = step.from && steps.get(step.from)) {
    if (step.phrase) phrases.push(step.phrase);
  }
  phrases.reverse();
  if (phrases.length > LONGEST_SPELLED) {
    const skipped = phrases.length - LONGEST_SPELLED;
    phrases.splice(LONGEST_SPELLED / 2, skipped, `waits on through ${skipped} more`);
  }
  return `Deadlock: ${owner} ${phrases.join(", who ")}, which is this caller.`;
}
