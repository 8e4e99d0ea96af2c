// Making, changing and deleting locks.
import { isDeepStrictEqual } from "node:util";
import { LOOK } from "../allowance.js";
import { toSeconds } from "../collections/seconds.js";
import type { CommandOf } from "../commands.js";
import { lockBytes, settingsBytes } from "../costs.js";
import { DEFAULT_SETTINGS, type Settings } from "../lock-settings.js";
import { Lock, type Outcome, Ticket } from "../model.js";
import { badToken, CHANGED, inTheWay, missing, PUT_OFF, refuse, type Refused, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { acquire, checkMisreadName, checkRoom, checkTerms, grantAtOnce, requestBytes } from "./acquire.js";
import type { Acquire } from "./acquire.js";
import { audited, forcedBy } from "./audit.js";
import { asHolderOrAdmin } from "./authority.js";
import { makeRoom } from "./budget.js";
import { clear } from "./clearing.js";
import { findFrozen } from "./freezes.js";
import { endReport } from "./history.js";
import { removeMark } from "./marks.js";
import { setSettings, withChanges } from "./settings.js";
import { endIfHopeless } from "./settle.js";

export function create(state: State, command: CommandOf<"create">): Outcome {
  const { name, token, lease, ttl, until, owner, note } = command;
  const request: Acquire | undefined =
    command.acquired === false || token === undefined ? undefined : { name, token, lease, ttl, until, owner, note };
  const existing = state.locks.get(name);
  if (existing?.isBeingDeleted) return PUT_OFF;
  if (existing && (existing.settings.created || existing.isInUse)) {
    return command.if_missing ? takeAsItIs(state, request) : alreadyExists(name);
  }
  // A lock that nobody created can still have been given settings or an admin token, which version 1 wiped here.
  const kept = state.rulesVersion >= 2 ? (existing?.settings ?? DEFAULT_SETTINGS) : DEFAULT_SETTINGS;
  if (kept.adminOnly && !command.if_missing) return alreadyExists(name);
  const isLeftAsItIs = command.if_missing && kept !== DEFAULT_SETTINGS && !hasOnlyKeepHistory(kept);

  const settings = withChanges(state, { ...kept, created: true }, isLeftAsItIs ? {} : command);
  if ("error" in settings) return settings;
  const refusal = checkRoom(state, 1, []) ?? (request && (checkTerms(state, request) ?? checkMisreadName(state, name)));
  if (refusal) return refusal;
  const frozen = request && findFrozen(state, [name], 0);
  if (frozen) return { error: inTheWay(state, "busy", name, frozen) };
  const ownBytes = (existing ? 0 : lockBytes(name)) + settingsBytes(settings) - settingsBytes(kept);
  const grantBytes = request ? requestBytes(request, [name], 1, settings.resources === 1) : 0;
  const noRoom = makeRoom(state, ownBytes + grantBytes, existing && [existing]);
  if (noRoom) return noRoom;

  removeMark(state, name);
  // A lock that was merely remembered keeps its past, so that the next holder still learns how the last one ended.
  const lock = existing ?? state.addLock(name);
  lock.createSecond = toSeconds(state.wall);
  setSettings(state, lock, settings);
  state.remembered.schedule(lock, Infinity);
  state.record("created", lock);
  const outcome = request ? grantAtOnce(state, [name], 1, request) : CHANGED;
  return isLeftAsItIs && !outcome.error ? { ...outcome, changed: false } : outcome;
}

/** `create` cannot set it, so the two may come in either order. */
const hasOnlyKeepHistory = ({ keepHistory, ...others }: Settings): boolean =>
  keepHistory !== undefined && isDeepStrictEqual(others, DEFAULT_SETTINGS);

const alreadyExists = (name: string): Refused => refuse("exists", `${name} exists already.`);

function takeAsItIs(state: State, request: Acquire | undefined): Outcome {
  const outcome = request ? acquire(state, request) : UNCHANGED;
  return outcome.error ? outcome : { ...outcome, changed: false };
}

export function setContext(state: State, command: CommandOf<"context">): Outcome {
  const bearer = asHolderOrAdmin(state, command);
  if (!(bearer instanceof Ticket || bearer instanceof Lock)) return bearer;
  const lock = state.locks.get(command.name);
  if (!lock) return missing(state, command.name);
  if (bearer instanceof Ticket && !bearer.locks.includes(lock)) return badToken(state, lock.name);
  if (bearer instanceof Ticket && lock.settings.adminOnly) return adminOnly(lock, "set its context");
  const settings = withChanges(state, lock.settings, command);
  if ("error" in settings) return settings;
  const hasShrunk = settings.resources < lock.settings.resources;
  if (hasShrunk && state.allowance.putsOff(lock.queue?.size ?? 0)) return PUT_OFF;
  // An admin's change is exempt from the budget unless it sets variables, which could otherwise grow without bound.
  const mayPass = bearer instanceof Lock && !command.context?.some(([, json]) => json !== null);
  const refusal = mayPass ? undefined : makeRoom(state, settingsBytes(settings) - settingsBytes(lock.settings), [lock]);
  if (refusal) return refusal;

  setSettings(state, lock, settings);
  state.record("context", lock);
  if (hasShrunk) endOversizedWaiters(state, lock);
  return bearer instanceof Lock ? audited(state, command, { action: "context", name: lock.name }, CHANGED) : CHANGED;
}

/** Ends the waiters that want more than the lock now has. Any beyond the allowance are ended at the queue's head. */
function endOversizedWaiters(state: State, lock: Lock): void {
  const { allowance } = state;
  for (let waiter = lock.queue?.first; waiter && allowance.hasSteps; waiter = lock.queue?.after(waiter)) {
    if (!endIfHopeless(state, lock, waiter)) allowance.spend(LOOK);
  }
}

export function deleteLock(state: State, command: CommandOf<"delete">): Outcome {
  const lock = state.locks.get(command.name);
  if (!lock) return missing(state, command.name);
  const bearer = command.force ? lock : asHolderOrAdmin(state, command);
  const refusal = command.force ? undefined : checkMayDelete(state, lock, bearer);
  if (refusal) return refusal;
  if (bearer !== lock) return clear(state, lock, { kind: "delete", report: endReport({ note: command.note }) });
  const outcome = clear(state, lock, { kind: "delete", report: forcedBy(state, command) });
  return audited(state, command, { action: command.force ? "force_delete" : "delete", name: lock.name }, outcome);
}

function checkMayDelete(state: State, lock: Lock, bearer: Ticket | Lock | Refused): Refused | undefined {
  if (bearer instanceof Lock) {
    if (lock.pausedCount === 0) return undefined;
    return refuse("token_paused", `${lock.name} has a paused grant. Resume it, or use force=true.`);
  }
  if (!(bearer instanceof Ticket)) return bearer;
  if (!bearer.locks.includes(lock)) return badToken(state, lock.name);
  if (lock.settings.adminOnly) return adminOnly(lock, "delete it");
  if (lock.holderCount === 1) return undefined;
  return refuse("denied", `${lock.name} has other holders, so only its admin token may delete it.`);
}

function adminOnly(lock: Lock, action: string): Refused {
  return refuse("denied", `${lock.name} is admin_only: only its admin token may ${action}.`);
}
