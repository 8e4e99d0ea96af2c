// A freeze holds back the grants under a prefix. Holders finish, and waiters keep their places.
import { formatDuration } from "../../protocol/durations.js";
import { ADMIN_LIMITS } from "../../protocol/limits.js";
import { LOOK } from "../allowance.js";
import { byText } from "../collections/ordered-set.js";
import type { CommandOf } from "../commands.js";
import { freezeBytes } from "../costs.js";
import type { EndReport, Freeze, Outcome } from "../model.js";
import { CHANGED, type Frozen, overLimit, PUT_OFF, refuse, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { audited, forcedBy } from "./audit.js";

/** A freeze that holds back a request of this priority for this name, if any does. */
export function freezeOn(state: State, name: string, priority: number): Freeze | undefined {
  if (state.quarantine || state.freezes.size === 0) return state.quarantine;
  return state.freezes.covering(name).find(({ minPriority }) => priority < minPriority);
}

/** The first of a request's names that is held back. */
export function findFrozen(state: State, names: readonly string[], priority: number): Frozen | undefined {
  for (const name of names) {
    const found = freezeOn(state, name, priority);
    if (found) return { name, freeze: found };
  }
  return undefined;
}

export function freeze(state: State, command: CommandOf<"freeze">): Outcome {
  const { prefix, note = "", ttl = Infinity, min_priority: minPriority = Infinity } = command;
  if (command.wait !== undefined) return refuse("invalid", "On a stream, freeze takes no wait. Ask with find_holder.");
  const earlier = state.freezes.get(prefix);
  if (!earlier && state.freezes.size >= ADMIN_LIMITS.freezes) return overLimit("freezes", ADMIN_LIMITS.freezes);
  const dueAt = state.now + ttl;
  if (earlier && !command.mayThaw && (dueAt < earlier.dueAt || minPriority < earlier.minPriority)) {
    return refuse(
      "denied",
      "That prefix is frozen for longer or more strictly. To weaken a freeze takes the right to thaw.",
    );
  }
  if (state.reopening.length >= ADMIN_LIMITS.freezes) return PUT_OFF;
  if (earlier) unlinkFreeze(state, earlier);
  const report = forcedBy(state, command);
  const by = report?.by ?? null;
  linkFreeze(state, {
    prefix,
    isQuarantine: false,
    minPriority,
    note,
    by,
    sinceTime: state.wall,
    dueAt,
    heapIndex: -1,
  });
  state.changes.freezes.add(prefix);
  state.announce("frozen", { name: prefix }, undefined, report);
  if (earlier && minPriority < earlier.minPriority) reopen(state, prefix);
  const terms = [
    ttl < Infinity && `ttl=${formatDuration(ttl)}`,
    minPriority < Infinity && `min_priority=${minPriority}`,
  ];
  const detail = terms.filter(Boolean).join(" ") || undefined;
  return audited(state, command, { action: "freeze", scope: "prefix", name: prefix, detail }, CHANGED);
}

export function thaw(state: State, command: CommandOf<"thaw">): Outcome {
  const found = state.freezes.get(command.prefix);
  if (!found) return UNCHANGED;
  endFreeze(state, found, forcedBy(state, command));
  return audited(state, command, { action: "thaw", scope: "prefix", name: found.prefix }, CHANGED);
}

export function quarantineUntil(state: State, dueAt: number): void {
  if (state.quarantine) unlinkFreeze(state, state.quarantine);
  linkFreeze(state, {
    prefix: "",
    isQuarantine: true,
    minPriority: Infinity,
    note: "",
    by: null,
    sinceTime: 0,
    dueAt,
    heapIndex: -1,
  });
}

/** Enters a freeze without marking it as changed, which is all that loading a checkpoint needs. */
export function linkFreeze(state: State, added: Freeze): void {
  state.freezeTimers.schedule(added, added.dueAt);
  if (added.isQuarantine) return void (state.quarantine = added);
  state.freezes.add(added);
  state.bytes += freezeBytes(added);
}

function unlinkFreeze(state: State, removed: Freeze): void {
  state.freezeTimers.remove(removed);
  if (removed.isQuarantine) return void (state.quarantine = undefined);
  state.freezes.delete(removed);
  state.bytes -= freezeBytes(removed);
  state.changes.freezes.add(removed.prefix);
}

export function endFreeze(state: State, ended: Freeze, report?: EndReport): void {
  unlinkFreeze(state, ended);
  if (!ended.isQuarantine) state.announce("thawed", { name: ended.prefix }, undefined, report);
  if (state.rulesVersion >= 2) reopen(state, ended.prefix);
  else for (const lock of [...state.contended].sort((a, b) => byText(a.name, b.name))) state.touch(lock);
}

function reopen(state: State, prefix: string): void {
  state.reopening = [...state.reopening.filter(([other]) => other !== prefix), [prefix, prefix]];
  reopenQueues(state);
}

/** Walks the locks that a freeze held back, over several stamps if need be, and lets each queue advance. */
export function reopenQueues(state: State): void {
  const { allowance, reopening } = state;
  if (state.contended.size === 0) reopening.length = 0;
  for (let next = reopening[0]; next; next = reopening[0]) {
    for (const lock of state.locksInOrder.from({ name: next[1] })) {
      const { name } = lock;
      if (!name.startsWith(next[0])) break;
      if (!allowance.hasSteps) return void (next[1] = name);
      if (lock.queue) state.touch(lock);
      allowance.spend(lock.queue ? 1 : LOOK);
    }
    reopening.shift();
  }
}
