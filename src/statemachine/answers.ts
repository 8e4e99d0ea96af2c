// Makes the reply to a write from its outcome and the state. Only the node that holds the request does this work.
import { variableName } from "../protocol/context.js";
import type { AdminReply, StreamReplies, TokenListing, TokenState } from "../protocol/replies.js";
import { TEXT_NEEDS_UPGRADE, versionNeeded } from "../protocol/rules-version.js";
import type { Command, CommandOf } from "./commands.js";
import type { Lock, Outcome, Ticket } from "./model.js";
import { missing, refuse, type Refused, UNKNOWN_COMMAND } from "./refusals.js";
import type { State } from "./state.js";
import { contextView, grantView, holderView, listing } from "./views.js";

export type Answer = Refused | { readonly error?: undefined; readonly reply: StreamReplies[keyof StreamReplies] };

const GRANT_ENDED = refuse("lost", "The grant has ended.", "token_ended");

const SEQ_REUSED = refuse("invalid", "That seq was used for another command.");

/** The caller repeats the command, which takes no effect again, and is answered once the last grant has ended. */
const STILL_CLEARING = refuse(
  "unavailable",
  "The command is being carried out. Send it again under the same seq to learn when it is done.",
  "in_progress",
);

function mayClear(command: Command): command is Extract<Command, { name: string }> {
  if (command.op === "release") return command.force === true || command.mayAdmin === true;
  return command.op === "delete" || (command.op === "release_claim" && command.all === true);
}

function isUnfinished(state: State, command: Command): boolean {
  if (command.op === "close_lease") return state.rulesVersion >= 2 && state.leases.get(command.lease)?.closed === true;
  return mayClear(command) && state.locks.get(command.name)?.chore?.clearing !== undefined;
}

/** The outcome of `update_claim` is of another's grant, whose token a different command with the same seq would show. */
function mayLearnOf(command: Command, ticket: Ticket): boolean {
  const hasToken = "token" in command && command.token === ticket.token;
  return hasToken || command.op === "update_claim" || command.key !== undefined;
}

export function tokenStateOf(state: State, token: string, ticket: Ticket | undefined): TokenState {
  if (ticket?.status === "held") return { token, grant: grantView(state, ticket), queued: null, ended: null };
  if (ticket?.status === "waiting") return { token, grant: null, queued: { id: ticket.id }, ended: null };
  return { token, grant: null, queued: null, ended: GRANT_ENDED.error };
}

/** `ticket` is that of the outcome's token. A repeat may find it gone, and is then told `lost`. */
export function answerTo(state: State, command: Command, outcome: Outcome, ticket: Ticket | undefined): Answer {
  if (outcome.error) {
    const wasStoodIn =
      outcome.error.message === UNKNOWN_COMMAND.error.message && versionNeeded(command.op, command) > 1;
    return wasStoodIn ? { error: TEXT_NEEDS_UPGRADE } : outcome;
  }
  if (outcome.changed && isUnfinished(state, command)) return STILL_CLEARING;
  if (ticket?.claim && !mayLearnOf(command, ticket)) return SEQ_REUSED;
  const grant = ticket?.status === "held" ? ticket : undefined;
  switch (command.op) {
    case "acquire":
      return { reply: tokenStateOf(state, (ticket || command.key ? outcome.token : undefined) ?? command.token, ticket) };
    case "release":
    case "release_claim":
      return { reply: { released: outcome.changed } };
    case "renew":
    case "downgrade":
    case "confirm":
      return grant ? { reply: grantView(state, grant) } : GRANT_ENDED;
    case "create":
      if (outcome.token !== undefined && !grant) return GRANT_ENDED;
      return { reply: { name: command.name, created: outcome.changed, grant: grant ? grantView(state, grant) : null } };
    case "delete":
      return { reply: { deleted: true } };
    case "context": {
      const lock = state.locks.get(command.name);
      if (!lock) return missing(state, command.name);
      return { reply: { context: contextView(lock, command.get_values?.map(variableName)) } };
    }
    case "admin":
      return { reply: adminReply(state.locks.get(command.name), command) };
    case "update_claim":
      return { reply: { holder: grant ? holderView(state, grant, state.locks.get(command.name)) : null } };
    case "open_client":
      return { reply: { client: outcome.client ?? "" } };
    default:
      return { reply: {} };
  }
}

/** `commands` is the access policy's to fill in. */
function adminReply(lock: Lock | undefined, command: CommandOf<"admin">): AdminReply {
  return {
    token: command.get_token ? (lock?.settings.adminToken ?? null) : null,
    commands: [],
    ...(lock && command.list_tokens ? listTokens(lock) : { tokens: [], more_tokens: 0 }),
  };
}

function* ticketsOf(lock: Lock): Generator<Ticket> {
  yield* lock.holders();
  yield* lock.queue ?? [];
}

function listTokens(lock: Lock): Pick<AdminReply, "tokens" | "more_tokens"> {
  const tokens = listing(ticketsOf(lock), ({ token, owner, status, pause, fence, resources }): TokenListing => ({
    token,
    kind: "grant",
    owner,
    state: status === "waiting" ? "waiting" : pause ? "paused" : "active",
    fence: fence || null,
    resources,
  }));
  const omitted = lock.holderCount + (lock.queue?.size ?? 0) - tokens.length;
  const { adminToken: token, adminPaused } = lock.settings;
  const state = adminPaused ? "paused" : "active";
  if (token !== null) tokens.push({ token, kind: "admin", owner: null, state, fence: null, resources: 0 });
  return { tokens, more_tokens: omitted };
}
