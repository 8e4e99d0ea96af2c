// The release command: by the holder, with the lock's admin token, or by force.
import { ONLY_A_HOLDER_REPORTS } from "../../protocol/commands.js";
import type { CommandOf } from "../commands.js";
import { type EndReport, Lock, type Outcome, Ticket } from "../model.js";
import { CHANGED, missing, refuse, UNCHANGED, whoAndWhy } from "../refusals.js";
import type { State } from "../state.js";
import { audited, forcedBy } from "./audit.js";
import { asHolderOrAdmin } from "./authority.js";
import { clear } from "./clearing.js";
import { endReport } from "./history.js";
import { asPublicHolder } from "./public-names.js";
import { endDelay, endGrant, endWaiter, shut } from "./tickets.js";

type Release = CommandOf<"release">;

export function release(state: State, command: Release): Outcome {
  const { name, id, as } = command;
  if (command.force) {
    const lock = state.locks.get(name);
    if (!lock) return command.if_held || id !== undefined ? UNCHANGED : missing(state, name);
    return id === undefined ? releaseOthers(state, lock, "force", command) : releaseOne(state, lock, id, command);
  }
  const bearer = as === undefined ? asHolderOrAdmin(state, command) : asPublicHolder(state, name, as);
  if (bearer instanceof Ticket) return releaseOwn(state, bearer, command);
  if (bearer instanceof Lock) {
    if ((command.result ?? command.detail ?? command.shut_for) !== undefined)
      return refuse("invalid", ONLY_A_HOLDER_REPORTS);
    const isAllPaused = bearer.holderCount > 0 && bearer.pausedCount === bearer.holderCount;
    if (!isAllPaused) return releaseOthers(state, bearer, "admin", command);
    return refuse("token_paused", `Every grant of ${bearer.name} is paused. Resume one, or use force=true.`);
  }
  const { code } = bearer.error;
  return command.if_held && code !== "token_paused" && code !== "denied" && code !== "unavailable" ? UNCHANGED : bearer;
}

function releaseOwn(state: State, ticket: Ticket, { resources, result, detail, shut_for, note }: Release): Outcome {
  if (resources !== undefined) {
    return refuse("invalid", "A holder's token frees all that it took. resources needs the admin token.");
  }
  if (note !== undefined) return refuse("invalid", "note says why an admin ended a grant. A holder gives detail.");
  if (shut_for) {
    if (ticket.locks.some((lock) => ticket.resources < lock.settings.resources)) {
      return refuse("invalid", "shut_for keeps everyone out, so it needs an exclusive grant of the whole lock.");
    }
    // `max_hold` bounds how long one holder can keep the others out.
    const dueAt = Math.min(state.now + shut_for, ticket.capAt ?? Infinity);
    for (const lock of ticket.locks) shut(state, lock, dueAt, true);
  }
  endGrant(state, ticket, "released", endReport({ result, detail }));
  return CHANGED;
}

function releaseOthers(state: State, lock: Lock, kind: "force" | "admin", command: Release): Outcome {
  const { resources = Infinity } = command;
  const hasAny = resources === Infinity ? lock.holderCount > 0 : lock.used > 0;
  let outcome = hasAny ? clear(state, lock, { kind, resources, report: forcedBy(state, command) }) : UNCHANGED;
  if (!outcome.error && lock.delay?.isHoldersWish) {
    endDelay(state, lock.delay);
    outcome = CHANGED;
  }
  const detail = outcome === UNCHANGED ? "nothing was held" : resources < Infinity ? `resources=${resources}` : null;
  return audited(
    state,
    command,
    { action: kind === "force" ? "force_release" : "release", name: lock.name, detail },
    outcome,
  );
}

function releaseOne(state: State, lock: Lock, id: number, command: Release): Outcome {
  const holder = lock.holderFromId(id);
  const ticket = holder?.id === id ? holder : lock.queue?.withId(id);
  const detail = ticket ? describeTicket(ticket) : `${id} had ended`;
  if (ticket) endByForce(state, ticket, lock, forcedBy(state, command));
  return audited(state, command, { action: "force_release", name: lock.name, detail }, ticket ? CHANGED : UNCHANGED);
}

export const describeTicket = ({ status, id, owner }: Ticket): string =>
  `${status === "held" ? "grant" : "waiter"} ${id} of ${owner}`;

export function endByForce(state: State, ticket: Ticket, lock: Lock, report: EndReport | undefined): void {
  if (ticket.status === "held") return endGrant(state, ticket, "invalidated", report);
  const message = report?.by
    ? `The wait for ${lock.name} was ended${whoAndWhy(report)}.`
    : `An admin ended the wait for ${lock.name}.`;
  endWaiter(state, ticket, () => ({ code: "lost", message }), report);
}
