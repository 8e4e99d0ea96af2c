// Remembers what commands did, so that a repeat gets the same outcome and changes nothing: by client and sequence number
// for retries within one caller, and by idempotency key for retries that a caller sends to another node.
import type { Command } from "../commands.js";
import { KEY_BYTES, outcomeBytes } from "../costs.js";
import { execute, handlerOf } from "../handlers.js";
import type { Client, Outcome } from "../model.js";
import { CHANGED, KEY_REUSED, NEEDS_LEASE, overLimit, PUT_OFF, refuse, UNKNOWN_COMMAND } from "../refusals.js";
import type { State } from "../state.js";
import { auditRepeat } from "./audit.js";
import { makeRoom } from "./budget.js";
import { closeClient } from "./clients.js";
import { addKey, removeKey } from "./keys.js";
import { remember } from "./outcomes.js";

const CLIENT_ENDED = refuse("lost", "The cluster no longer knows this client.", "client_ended");
const BELOW_FLOOR = refuse("invalid", "seq is below the client's floor.");
const CANCELLED = refuse("lost", "The acquire was cancelled before it arrived.");
const RAISE_FLOOR = refuse(
  "unavailable",
  "This client has too many unacknowledged replies. Raise its floor, and send the command again.",
);

export function executeOnce(state: State, client: Client | undefined, command: Command): Outcome {
  if (!client || client.heapIndex < 0) return CLIENT_ENDED;
  if (command.seq < client.floor) return BELOW_FLOOR;
  const earlier = client.outcomes.get(command.seq);
  if (earlier) return auditRepeat(state, command, earlier);
  const { repliesPerClient } = state.limits;
  if (command.seq >= client.floor + repliesPerClient) return overLimit("unacknowledged replies", repliesPerClient);
  if (command.op === "close_client") return closeClient(state, client);
  // The command at the floor always passes, so a client that acknowledges its replies is only ever slowed.
  if (command.seq > client.floor && client.outcomeBytes > mostOutcomeBytes(state)) return RAISE_FLOOR;

  const overtaken = command.op === "cancel" ? command.acquire_seq : undefined;
  if (overtaken !== undefined && overtaken >= client.floor && overtaken < command.seq) {
    if (!client.outcomes.has(overtaken)) remember(state, client, overtaken, CANCELLED);
  }
  const outcome = command.key === undefined ? execute(state, command) : executeKeyed(state, command.key, command);
  if (outcome !== PUT_OFF) remember(state, client, command.seq, outcome);
  return outcome;
}

/**
 * How many bytes of outcomes one client may leave unacknowledged. Outcomes are remembered even when the state is full,
 * or nothing could be released, so they need their own bound. It falls as all outcomes take more of the budget.
 */
function mostOutcomeBytes({ budget, outcomeBytes: total }: State): number {
  if (total < budget / 8) return budget / 16;
  return total < budget / 4 ? Math.max(budget / 1024, 1024) : 1024;
}

function executeKeyed(state: State, key: string, command: Command): Outcome {
  const { fingerprint = "" } = command;
  const earlier = state.keys.get(key);
  if (earlier) {
    if (earlier.fingerprint !== fingerprint) return KEY_REUSED;
    // A request that was refused for needing newer rules has not been tried yet.
    const wasStoodIn = state.rulesVersion >= 2 && earlier.outcome.error?.message === UNKNOWN_COMMAND.error.message;
    if (!wasStoodIn) return auditRepeat(state, command, earlier.outcome);
    removeKey(state, earlier);
  }
  const { idempotencyKeys, replyRetentionMs } = state.limits;
  const dropsKey = handlerOf(command)?.dropsKey;
  if (state.keys.size >= idempotencyKeys) {
    return dropsKey === "overAnyLimit" ? execute(state, command) : overLimit("idempotency keys", idempotencyKeys);
  }
  const named = "name" in command ? state.locks.get(command.name) : undefined;
  const noRoom = makeRoom(state, KEY_BYTES + outcomeBytes(CHANGED), named && [named]);
  if (noRoom) return dropsKey ? execute(state, command) : noRoom;
  const outcome = execute(state, command);
  // These refusals are not stored under the key, since a retry may pass: the node can open a lease, and there may
  // be allowance or room later.
  if (outcome === PUT_OFF || outcome.error?.reason === "lease_ended" || outcome.error?.reason === "state_full")
    return outcome;
  if (outcome === NEEDS_LEASE && state.rulesVersion >= 2) return outcome;
  const isWaiting = !outcome.error && state.tickets.get(outcome.token ?? "")?.status === "waiting";
  const dueAt = isWaiting ? Infinity : state.now + replyRetentionMs;
  addKey(state, { key, fingerprint, outcome, dueAt, heapIndex: -1 });
  return outcome;
}

export function forgetOldReplies(state: State): void {
  const { clientTimers, keyTimers, allowance, now } = state;
  for (let steps = state.limits.sweepSteps; steps > 0 && allowance.hasSteps; steps -= 1) {
    const keyed = keyTimers.first;
    if (clientTimers.first && clientTimers.nextDueAt <= now) closeClient(state, clientTimers.first);
    else if (keyed && keyed.dueAt <= now) removeKey(state, keyed);
    else return;
    allowance.spend(1);
  }
}
