// Reads of the freezes and of the audit trail.
import type { AuditEntry } from "../protocol/replies.js";
import type { CommandOf } from "./commands.js";
import type { Answer } from "./handlers.js";
import { list } from "./listing.js";
import type { AdminAct } from "./model.js";
import { refuse, type Refused } from "./refusals.js";
import { placeInAudit } from "./rules/audit.js";
import type { State } from "./state.js";
import { formatTime, freezeView, listing } from "./views.js";

export function freezes(state: State, { after, maySee }: CommandOf<"freezes">): Answer<"freezes"> {
  const isListed = (prefix: string): boolean => (after === undefined || prefix > after) && (maySee?.(prefix) ?? true);
  const all = [...state.freezes].filter(({ prefix }) => isListed(prefix));
  const page = listing(all, (freeze) => freezeView(state, freeze));
  const next = page.length < all.length ? (page.at(-1)?.prefix ?? null) : null;
  if (state.quarantine && after === undefined) page.unshift(freezeView(state, state.quarantine));
  return { reply: { freezes: page, next } };
}

export const freezeEnded = (prefix: string): Refused =>
  refuse("not_found", `The freeze of ${JSON.stringify(prefix)} has ended.`);

export function* findHolder(
  state: State,
  { prefix, likely }: CommandOf<"find_holder">,
): Generator<void, Answer<"find_holder">> {
  if (!state.freezes.get(prefix)) return freezeEnded(prefix);
  const isAtWork = (name: string): boolean => state.locks.get(name)?.workingHolder !== undefined;
  if (likely?.startsWith(prefix) && isAtWork(likely)) return { reply: { name: likely } };
  for (let after: string | undefined; ; yield) {
    const { locks, next } = (yield* list(state, { prefix, held: true, limit: 1, after }, isAtWork)).reply;
    if (locks[0] || next === null) return { reply: { name: locks[0]?.name ?? null } };
    after = next;
  }
}

export function audit(state: State, query: CommandOf<"audit">): Answer<"audit"> {
  const { name, after = Infinity, limit = 100, maySee, maySeeCluster = true } = query;
  const isWanted = (act: AdminAct): boolean => {
    if (act.scope === "cluster") return name === undefined && maySeeCluster;
    const subject = act.name ?? "";
    if (name === undefined) return maySee?.(subject) ?? true;
    return act.scope === "prefix" ? name.startsWith(subject) : name === subject;
  };
  const found: AdminAct[] = [];
  for (let at = placeInAudit(state, after) - 1; at >= 0 && found.length <= limit; at--) {
    const act = state.audit[at] as AdminAct;
    if (isWanted(act)) found.push(act);
  }
  const page = listing(found.slice(0, limit), auditView);
  return { reply: { audit: page, next: page.length < found.length ? (page.at(-1)?.id ?? null) : null } };
}

function auditView({ id, time, action, name, by, source, note, detail, pending }: AdminAct): AuditEntry {
  const said = pending === null ? detail : [detail, "outcome not recorded"].filter(Boolean).join(", ");
  return { id, at: formatTime(time), action, name, by, source, note, detail: said };
}
