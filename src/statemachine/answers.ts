// Makes the reply to a read, or to a write from its outcome and the state. Only the node that holds the request does this work.
import { tooNew, versionNeeded } from "../protocol/rules-version.js";
import type { Command, Query, ReadName } from "./commands.js";
import { type Answer, handlerOf, HANDLERS, type ReadHandler } from "./handlers.js";
import type { Outcome, Ticket } from "./model.js";
import { refuse, UNKNOWN_COMMAND } from "./refusals.js";
import type { State } from "./state.js";

const SEQ_REUSED = refuse("invalid", "That seq was used for another command.");

/** The caller repeats the command, which takes no effect again, and is answered once the last grant has ended. */
const STILL_CLEARING = refuse(
  "unavailable",
  "The command is being carried out. Send it again under the same seq to learn when it is done.",
  "in_progress",
);

/**
 * The outcome of `update_claim` holds the token of someone else's grant. A different command that reused its seq would
 * be answered from that outcome, and so would reveal the token.
 */
function mayLearnOf(command: Command, ticket: Ticket): boolean {
  const hasToken = "token" in command && command.token === ticket.token;
  const isAskingAgain =
    command.op === "acquire" &&
    command.as !== undefined &&
    command.as === ticket.publicName &&
    ticket.locks.some(({ name }) => name === command.name);
  return hasToken || isAskingAgain || command.op === "update_claim" || command.key !== undefined;
}

/** `ticket` is that of the outcome's token. A repeat may find it gone, and is then told `lost`. */
export function answerTo(state: State, command: Command, outcome: Outcome, ticket: Ticket | undefined): Answer {
  if (outcome.error) {
    const wasStoodIn =
      outcome.error.message === UNKNOWN_COMMAND.error.message && versionNeeded(command.op, command) > 1;
    return wasStoodIn ? { error: tooNew(command.op, command) } : outcome;
  }
  const handler = handlerOf(command);
  if (!handler || command.op === "unknown") return UNKNOWN_COMMAND;
  if (outcome.changed && handler.isUnfinished?.(state, command)) return STILL_CLEARING;
  if (ticket?.claim && !mayLearnOf(command, ticket)) return SEQ_REUSED;
  return handler.answer(state, command, outcome, ticket);
}

export function query(state: State, request: Query): Answer | Generator<void, Answer, void> {
  return (HANDLERS[request.op] as ReadHandler<ReadName>).read(state, request);
}
