// The admin command. The node that received it has checked the access policy.
import type { CommandOf } from "../commands.js";
import type { Lock, Outcome, Settings, Ticket } from "../model.js";
import { badToken, CHANGED, missing } from "../refusals.js";
import type { State } from "../state.js";
import { grantOf } from "./authority.js";
import { renewLease } from "./leases.js";
import { setSettings } from "./settings.js";
import { endGrant, endWaiter, setDeadline, setLease } from "./tickets.js";

export function admin(state: State, command: CommandOf<"admin">): Outcome {
  const { name, invalidate_token, pause_token, resume_token, get_token, generate_token } = command;
  const target = invalidate_token ?? pause_token ?? resume_token;
  const lock = state.locks.get(name);
  const needsLock = target !== undefined || get_token || generate_token || command.list_tokens;
  if (!lock) return needsLock ? missing(state, name) : CHANGED;

  if (target !== undefined) {
    const grant = grantOf(state, name, target);
    const waiter = state.tickets.get(target);
    if (target === lock.settings.adminToken) {
      const changes = invalidate_token ? { adminToken: null, adminPaused: false } : { adminPaused: !!pause_token };
      changeSettings(state, lock, changes);
    } else if (grant) {
      if (invalidate_token) endGrant(state, grant, "invalidated");
      else if (pause_token) pause(state, grant);
      else resume(state, grant);
    } else if (invalidate_token && waiter?.status === "waiting" && waiter.locks.includes(lock)) {
      endWaiter(state, waiter, () => ({ code: "lost", message: `An admin ended the wait for ${name}.` }));
    } else return badToken(state, name);
  }
  if (generate_token || (get_token && lock.settings.adminToken === null)) {
    changeSettings(state, lock, { adminToken: command.freshToken ?? null, adminPaused: false });
  }
  return CHANGED;
}

function changeSettings(state: State, lock: Lock, changes: Partial<Settings>): void {
  setSettings(state, lock, { ...lock.settings, ...changes });
  state.touch(lock);
}

function pause(state: State, ticket: Ticket): void {
  if (ticket.pause) return;
  const { lease, lifetime } = ticket;
  if (lease && !lifetime) ticket.pause = { lease: lease.id, ttlMs: lease.ttlMs };
  else {
    // A renewal may have reached past one TTL, and a deadline never moves earlier.
    const ttlMs = lifetime?.untilAt === Infinity ? lifetime.ttlMs : 0;
    ticket.pause = { lease: lease?.id ?? null, ttlMs: Math.max(ttlMs, ticket.dueAt - state.now) };
  }
  setLease(state, ticket, undefined);
  state.ticketTimers.schedule(ticket, Infinity);
  for (const lock of ticket.locks) {
    lock.countPause(1);
    state.record("paused", lock, ticket);
  }
}

function resume(state: State, ticket: Ticket): void {
  if (!ticket.pause) return;
  const { ttlMs } = ticket.pause;
  const isUnconfirmed = ticket.pause.lease !== null && ticket.lifetime !== undefined;
  const lease = ticket.pause.lease === null ? undefined : state.leases.get(ticket.pause.lease);
  ticket.pause = undefined;
  if (lease && lease.dueAt > state.now) {
    // Its client has gone on renewing, and believes in the grant for as long as it does so.
    renewLease(state, lease.id);
    setLease(state, ticket, lease);
    setDeadline(state, ticket, isUnconfirmed ? state.now + ttlMs : Infinity);
  } else {
    ticket.lifetime ??= { ttlMs, untilAt: Infinity };
    // An unconfirmed grant expires at once: its caller never heard of it, so nobody would ever release it.
    setDeadline(state, ticket, state.now + (isUnconfirmed ? 0 : ttlMs));
  }
  for (const lock of ticket.locks) {
    lock.countPause(-1);
    state.record("resumed", lock, ticket);
  }
}
