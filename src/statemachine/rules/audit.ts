// The audit trail: the latest admin actions. It is part of the state, so every member has the same.
import { ADMIN_LIMITS } from "../../protocol/limits.js";
import type { Annotations, Command, CommandOf } from "../commands.js";
import { adminActBytes } from "../costs.js";
import type { AdminAct, EndReport, Outcome } from "../model.js";
import { CHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { endReport } from "./history.js";

type AdminCommand = Annotations & { readonly note?: string | undefined };

type Deed = Pick<AdminAct, "action"> & Partial<Pick<AdminAct, "scope" | "name" | "detail" | "pending">>;

/** Who forces an ending, and why. Version 1 of the rules keeps neither. */
export function forcedBy(state: State, { by, source, note }: AdminCommand): EndReport | undefined {
  return state.rulesVersion < 2 ? undefined : endReport({ by: by ?? source, note });
}

/** Records the action unless it was refused, and passes its outcome on. */
export function audited(state: State, command: AdminCommand, deed: Deed, outcome: Outcome): Outcome {
  if (outcome.error || state.rulesVersion < 2) return outcome;
  const { action, scope = "lock", name = null, detail = null, pending = null } = deed;
  const { by = null, source = null, note = null } = command;
  linkAdminAct(state, { id: state.index, time: state.wall, action, scope, name, by, source, note, detail, pending });
  state.changes.audit.add(state.index);
  const { audit, budget } = state;
  const { auditEntries, auditShare } = ADMIN_LIMITS;
  while (audit.length > auditEntries || (audit.length > 1 && state.auditBytes > auditShare * budget)) replace(state, 0);
  return outcome;
}

/** A retry comes within this time, and is not another reading. */
const RETRY_MS = 10_000;
const RECENT_ENTRIES = 16;

/** A repeat changes nothing, but its answer has the tokens as they are now. So reading them again is recorded too. */
export function auditRepeat(state: State, command: Command, outcome: Outcome): Outcome {
  if (command.op !== "admin") return outcome;
  const { name, by = null, source = null } = command;
  const actions = (["get_token", "list_tokens"] as const).filter((key) => command[key]);
  const isSame = (act: AdminAct): boolean =>
    act.name === name && act.by === by && act.source === source && actions.every((key) => act.action.includes(key));
  const isRetry = state.audit.slice(-RECENT_ENTRIES).some((act) => isSame(act) && state.wall - act.time < RETRY_MS);
  if (actions.length === 0 || isRetry) return outcome;
  return audited(state, command, { action: actions.join(","), name, detail: "a repeat" }, outcome);
}

/**
 * A change of members is not a command, so no one entry can both make and record it. Its node records it beforehand,
 * so that none goes unrecorded, and afterwards marks it as done or takes it out again.
 */
export function recordAction(state: State, command: CommandOf<"record_action">): Outcome {
  const { action, subject: name, detail, request, stage } = command;
  const at = state.audit.findLastIndex(({ pending }) => pending === request);
  const asked = state.audit[at];
  if (asked && stage !== "asked") replace(state, at, stage === "done" ? { ...asked, pending: null } : undefined);
  if (asked || stage === "refused") return CHANGED;
  const pending = stage === "asked" ? request : null;
  return audited(state, command, { action, scope: "cluster", name, detail, pending }, CHANGED);
}

/** Appends an entry without marking it as changed, which is all that loading a checkpoint needs. */
export function linkAdminAct(state: State, act: AdminAct): void {
  state.audit.push(act);
  resize(state, adminActBytes(act));
}

function replace(state: State, at: number, act?: AdminAct): void {
  for (const old of state.audit.splice(at, 1, ...(act ? [act] : []))) {
    resize(state, (act ? adminActBytes(act) : 0) - adminActBytes(old));
    state.changes.audit.add(old.id);
  }
}

function resize(state: State, change: number): void {
  state.auditBytes += change;
  state.bytes += change;
}

/** The place of the first entry whose id is at least this one. */
export function placeInAudit({ audit }: State, id: number): number {
  let [low, high] = [0, audit.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((audit[middle] as AdminAct).id < id) low = middle + 1;
    else high = middle;
  }
  return low;
}
