// Making, changing and deleting locks.
import { SETTING_NAMES } from "../../protocol/context.js";
import type { CommandOf } from "../commands.js";
import { DEFAULT_SETTINGS, Lock, type Outcome, type Settings, Ticket, toSeconds } from "../model.js";
import { CHANGED, inTheWay, missing, refuse, type Refused, UNCHANGED, wasDeleted } from "../refusals.js";
import type { State } from "../state.js";
import { acquire, type Acquire, checkRoom, checkTerms, tooLarge } from "./acquire.js";
import { asHolderOrAdmin } from "./authority.js";
import { endGrant, endWaiter } from "./tickets.js";

type SettingKeys = Pick<CommandOf<"context">, (typeof SETTING_NAMES)[number] | "context">;

export function create(state: State, command: CommandOf<"create">): Outcome {
  const { name, token, lease, ttl, until, owner, note } = command;
  const request: Acquire | undefined =
    command.acquired === false || token === undefined ? undefined : { name, token, lease, ttl, until, owner, note };
  const existing = state.locks.get(name);
  if (existing && (existing.settings.created || existing.isInUse)) {
    if (!command.if_missing) return refuse("exists", `${name} exists already.`);
    const outcome = request ? acquire(state, request) : UNCHANGED;
    return outcome.error ? outcome : { ...outcome, changed: false };
  }

  const settings = withChanges(state, { ...DEFAULT_SETTINGS, created: true }, command);
  if ("error" in settings) return settings;
  const refusal = checkRoom(state, 1, []) ?? (request && checkTerms(state, request));
  if (refusal) return refusal;
  if (request && state.quarantineEndsAt !== undefined) return { error: inTheWay(state, "busy", name, undefined) };

  removeMark(state, name);
  // A lock that was merely remembered keeps its past, so that the next holder still learns how the last one ended.
  const lock = existing ?? state.addLock(name);
  lock.createSecond = toSeconds(state.wall);
  lock.settings = settings;
  state.remembered.schedule(lock, Infinity);
  state.record("created", lock);
  return request ? acquire(state, request) : CHANGED;
}

export function setContext(state: State, command: CommandOf<"context">): Outcome {
  const bearer = asHolderOrAdmin(state, command);
  if (!(bearer instanceof Ticket || bearer instanceof Lock)) return bearer;
  const lock = state.locks.get(command.name);
  if (!lock) return missing(state, command.name);
  if (bearer instanceof Ticket && lock.settings.adminOnly) return adminOnly(lock, "set its context");
  const settings = withChanges(state, lock.settings, command);
  if ("error" in settings) return settings;

  const hasShrunk = settings.resources < lock.settings.resources;
  lock.settings = settings;
  state.record("context", lock);
  for (const waiter of hasShrunk ? [...(lock.queue ?? [])] : []) {
    // Left in place, a request that can no longer fit would block the queue for ever.
    if (waiter.resources <= settings.resources) continue;
    endWaiter(state, waiter, () => tooLarge(lock.name, settings.resources, waiter.resources).error);
  }
  return CHANGED;
}

function withChanges(state: State, settings: Settings, changes: SettingKeys): Settings | Refused {
  const variables = new Map(settings.variables);
  for (const [name, json] of changes.context ?? []) {
    if (json === null) variables.delete(name);
    else variables.set(name, json);
  }
  let bytes = 0;
  for (const [name, json] of variables) bytes += Buffer.byteLength(name) + Buffer.byteLength(json);
  const { contextBytes } = state.limits;
  if (bytes > contextBytes) return refuse("limit", `context is over the limit of ${contextBytes} bytes.`, "too_large");
  return {
    ...settings,
    resources: changes.resources ?? settings.resources,
    adminOnly: changes.admin_only ?? settings.adminOnly,
    trueValue: changes.true_value ?? settings.trueValue,
    falseValue: changes.false_value ?? settings.falseValue,
    lockDelayMs: changes.lock_delay ?? settings.lockDelayMs,
    maxHoldMs: changes.max_hold === 0 ? Infinity : (changes.max_hold ?? settings.maxHoldMs),
    variables: [...variables],
  };
}

export function deleteLock(state: State, command: CommandOf<"delete">): Outcome {
  const lock = state.locks.get(command.name);
  if (!lock) return missing(state, command.name);
  const refusal = command.force ? undefined : checkMayDelete(state, lock, command);
  if (refusal) return refusal;

  const { error } = wasDeleted(lock.name);
  for (const waiter of [...(lock.queue ?? [])]) endWaiter(state, waiter, () => error);
  for (const holder of lock.holders()) endGrant(state, holder, "invalidated", () => error);
  state.record("deleted", lock);
  state.removeLock(lock);
  addMark(state, lock.name, state.index);
  state.changes.marks.add(lock.name);
  while (state.marksByAge.first && state.marks.size > state.limits.deletionMarks) {
    removeMark(state, state.marksByAge.first.name);
  }
  return CHANGED;
}

function checkMayDelete(state: State, lock: Lock, command: CommandOf<"delete">): Refused | undefined {
  const bearer = asHolderOrAdmin(state, command);
  if (bearer instanceof Lock) {
    if (!lock.holders().some((holder) => holder.pause)) return undefined;
    return refuse("token_paused", `${lock.name} has a paused grant. Resume it, or use force=true.`);
  }
  if (!(bearer instanceof Ticket)) return bearer;
  if (lock.settings.adminOnly) return adminOnly(lock, "delete it");
  if (lock.holderCount === 1) return undefined;
  return refuse("denied", `${lock.name} has other holders, so only its admin token may delete it.`);
}

function adminOnly(lock: Lock, action: string): Refused {
  return refuse("denied", `${lock.name} is admin_only: only its admin token may ${action}.`);
}

export function addMark(state: State, name: string, index: number): void {
  const mark = { name, dueAt: index, heapIndex: -1 };
  state.marks.set(name, mark);
  state.marksByAge.schedule(mark, index);
}

function removeMark(state: State, name: string): void {
  const mark = state.marks.get(name);
  if (!mark) return;
  state.marks.delete(name);
  state.marksByAge.remove(mark);
  state.changes.marks.add(name);
}
