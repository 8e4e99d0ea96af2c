// The admin command. The node that received it has checked the access policy.
import { adminKeysOf } from "../../protocol/commands.js";
import type { CommandOf } from "../commands.js";
import { lockBytes, SERIAL_BYTES } from "../costs.js";
import type { Settings } from "../lock-settings.js";
import type { EndReport, Lock, Outcome, Ticket } from "../model.js";
import { badToken, CHANGED, missing, PUT_OFF, type Refused } from "../refusals.js";
import type { State } from "../state.js";
import { checkRoom } from "./acquire.js";
import { audited, forcedBy } from "./audit.js";
import { grantOf } from "./authority.js";
import { makeRoom } from "./budget.js";
import { cutHistory } from "./history.js";
import { renewLease } from "./leases.js";
import { describeTicket, endByForce } from "./release.js";
import { setSerial } from "./serials.js";
import { setSettings } from "./settings.js";
import { setDeadline, setLease } from "./tickets.js";

type Admin = CommandOf<"admin">;

export function admin(state: State, command: Admin): Outcome {
  const { name, invalidate_token, pause_token, resume_token, get_token, generate_token } = command;
  const actions = adminKeysOf(command).filter((action) => action !== "list_commands");
  const target = invalidate_token ?? pause_token ?? resume_token;
  if (actions.length === 0) return CHANGED;
  const configures = (command.keep_history ?? command.set_serial) !== undefined;
  // A job's lock can be set up before its first run.
  const mayBeNew = configures && target === undefined && !state.marks.has(name);
  const existing = state.locks.get(name);
  if (!existing && !mayBeNew) return missing(state, name);
  const refusal = configures ? makeRoomToKeep(state, name, existing) : undefined;
  if (refusal) return refusal;
  const lock = existing ?? state.addLock(name);

  const subject = target === undefined ? undefined : changeToken(state, lock, target, command);
  if (typeof subject === "object") return subject;
  if (generate_token || (get_token && lock.settings.adminToken === null)) {
    changeSettings(state, lock, { adminToken: command.freshToken ?? null, adminPaused: false });
  }
  const detail = [subject, ...(configures ? configure(state, lock, command) : [])].filter(Boolean).join(", ") || null;
  return audited(state, command, { action: actions.join(","), name, detail }, CHANGED);
}

/** These settings keep a lock for good, so it must fit within the limits. */
function makeRoomToKeep(state: State, name: string, lock: Lock | undefined): Refused | undefined {
  if (lock?.isBeingDeleted) return PUT_OFF;
  if (lock?.isKept) return undefined;
  const existing = lock ? [lock] : [];
  return checkRoom(state, 1, existing) ?? makeRoom(state, SERIAL_BYTES + (lock ? 0 : lockBytes(name)), existing);
}

/** Says what it changed, for the audit trail. */
function configure(state: State, lock: Lock, command: Admin): string[] {
  const { keep_history: keepHistory, set_serial: highest } = command;
  const changes: string[] = [];
  if (keepHistory !== undefined) {
    changes.push(`keep_history=${keepHistory}`);
    changeSettings(state, lock, { keepHistory });
    cutHistory(state, lock, keepHistory);
  }
  if (highest !== undefined) {
    changes.push(`serial ${lock.serial?.highest ?? "none"} to ${highest}`);
    setSerial(state, lock, { highest, isOpen: false, grant: null });
  }
  state.record("context", lock, undefined, forcedBy(state, command));
  return changes;
}

/** Says whose token it was, for the audit trail. */
function changeToken(state: State, lock: Lock, target: string, command: Admin): string | Refused {
  const { invalidate_token, pause_token } = command;
  if (target === lock.settings.adminToken) {
    const changes = invalidate_token ? { adminToken: null, adminPaused: false } : { adminPaused: !!pause_token };
    changeSettings(state, lock, changes);
    return "the admin token";
  }
  const waiter = invalidate_token ? state.tickets.get(target) : undefined;
  const isWaiting = waiter?.status === "waiting" && waiter.locks.includes(lock);
  const ticket = isWaiting ? waiter : grantOf(state, lock.name, target);
  if (!ticket) return badToken(state, lock.name);
  const [subject, report] = [describeTicket(ticket), forcedBy(state, command)];
  if (invalidate_token) endByForce(state, ticket, lock, report);
  else if (pause_token) pause(state, ticket, report);
  else resume(state, ticket, report);
  return subject;
}

function changeSettings(state: State, lock: Lock, changes: Partial<Settings>): void {
  setSettings(state, lock, { ...lock.settings, ...changes });
  state.touch(lock);
}

function pause(state: State, ticket: Ticket, report: EndReport | undefined): void {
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
    state.record("paused", lock, ticket, report);
  }
}

function resume(state: State, ticket: Ticket, report: EndReport | undefined): void {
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
    state.record("resumed", lock, ticket, report);
  }
}
