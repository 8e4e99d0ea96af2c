// The release command: by the holder, with the lock's admin token, or by force.
import { ONLY_A_HOLDER_REPORTS } from "../../protocol/commands.js";
import type { CommandOf } from "../commands.js";
import { pastBytes } from "../costs.js";
import { type EndReport, Lock, type Outcome, Ticket } from "../model.js";
import { CHANGED, missing, refuse, UNCHANGED, whoAndWhy } from "../refusals.js";
import type { State } from "../state.js";
import { audited, forcedBy } from "./audit.js";
import { asHolderOrAdmin } from "./authority.js";
import { makeRoom } from "./budget.js";
import { clear } from "./clearing.js";
import { endReport } from "./history.js";
import { asPublicHolder } from "./public-names.js";
import { endGrant, endWaiter, finishGrant } from "./tickets.js";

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
    if ((command.result ?? command.detail ?? command.keep_for) !== undefined)
      return refuse("invalid", ONLY_A_HOLDER_REPORTS);
    const isAllPaused = bearer.holderCount > 0 && bearer.pausedCount === bearer.holderCount;
    if (!isAllPaused) return releaseOthers(state, bearer, "admin", command);
    return refuse("token_paused", `Every grant of ${bearer.name} is paused. Resume one, or use force=true.`);
  }
  const { code } = bearer.error;
  return command.if_held && code !== "token_paused" && code !== "denied" && code !== "unavailable" ? UNCHANGED : bearer;
}

function releaseOwn(state: State, ticket: Ticket, { resources, result, detail, keep_for, note }: Release): Outcome {
  if (resources !== undefined) {
    return refuse("invalid", "A holder's token frees all that it took. resources needs the admin token.");
  }
  if (note !== undefined) return refuse("invalid", "note says why an admin ended a grant. A holder gives detail.");
  const report = endReport({ result, detail });
  if (!keep_for) {
    endGrant(state, ticket, "released", report);
    return CHANGED;
  }
  if (ticket.isFinished) return refuse("invalid", "That grant has been released already, and is only being kept.");
  if (ticket.publicName !== undefined) {
    return refuse("invalid", "A grant under as cannot be kept after its release, since asking again would return it.");
  }
  // The ticket has paid ahead for its history, but stays beside it.
  const noRoom = makeRoom(state, ticket.locks.length * pastBytes(ticket));
  if (!noRoom) finishGrant(state, ticket, keep_for, report);
  return noRoom ?? CHANGED;
}

function releaseOthers(state: State, lock: Lock, kind: "force" | "admin", command: Release): Outcome {
  const { resources = Infinity } = command;
  const hasAny = resources === Infinity ? lock.holderCount > 0 : lock.used > 0;
  const outcome = hasAny ? clear(state, lock, { kind, resources, report: forcedBy(state, command) }) : UNCHANGED;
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
