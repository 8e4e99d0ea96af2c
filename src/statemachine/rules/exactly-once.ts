// Remembers what commands did, so that a repeat gets the same outcome and changes nothing: by client and sequence number
// for retries within one caller, and by idempotency key for retries that a caller sends to another node.
import type { Command, CommandOf } from "../commands.js";
import type { Client, KeyedOutcome, Outcome } from "../model.js";
import { CHANGED, overLimit, refuse } from "../refusals.js";
import type { State } from "../state.js";

type Execute = (state: State, command: Command) => Outcome;

/** The index makes the id new each time, so a late copy of this command cannot revive a client that has ended. */
export function openClient(state: State, { secret, ofMember }: CommandOf<"open_client">): Outcome {
  const { clients, replies } = state.limits;
  // Without its own client, a member could take no release over REST.
  if (!ofMember && state.clients.size >= clients) return overLimit("clients", clients);
  if (!ofMember && state.outcomeCount >= replies) return overLimit("remembered replies", replies);
  const client: Client = { id: `${secret}.${state.index}`, floor: 0, outcomes: new Map(), dueAt: 0, heapIndex: -1 };
  state.clients.set(client.id, client);
  hearFrom(state, client.id, 0);
  return { changed: true, client: client.id };
}

/** Moving a client in the heap for every batch would be wasted work, so it is given this much extra. */
const RETENTION_SLACK_MS = 10_000;

/** Keeps the client alive, and drops the outcomes that it has acknowledged. */
export function hearFrom(state: State, id: string, floor: number): Client | undefined {
  const client = state.clients.get(id);
  if (!client) return undefined;
  const keepUntil = state.now + state.limits.replyRetentionMs;
  if (client.dueAt < keepUntil) state.clientTimers.schedule(client, keepUntil + RETENTION_SLACK_MS);
  const { outcomes } = client;
  const before = outcomes.size;
  if (floor - client.floor <= before) for (let seq = client.floor; seq < floor; seq += 1) outcomes.delete(seq);
  else for (const seq of outcomes.keys()) if (seq < floor) outcomes.delete(seq);
  state.outcomeCount -= before - outcomes.size;
  // See `Churn`.
  if (before > 0 && outcomes.size === 0) client.outcomes = new Map();
  client.floor = Math.max(client.floor, floor);
  state.changes.clients.add(id);
  return client;
}

const CLIENT_ENDED = refuse("lost", "The cluster no longer knows this client.", "client_ended");
const BELOW_FLOOR = refuse("invalid", "seq is below the client's floor.");
const CANCELLED = refuse("lost", "The acquire was cancelled before it arrived.");

export function executeOnce(state: State, client: Client | undefined, command: Command, execute: Execute): Outcome {
  if (!client || client.heapIndex < 0) return CLIENT_ENDED;
  if (command.seq < client.floor) return BELOW_FLOOR;
  const earlier = client.outcomes.get(command.seq);
  if (earlier) return earlier;
  const { repliesPerClient } = state.limits;
  if (command.seq >= client.floor + repliesPerClient) return overLimit("unacknowledged replies", repliesPerClient);
  if (command.op === "close_client") return closeClient(state, client);

  const overtaken = command.op === "cancel" ? command.acquire_seq : undefined;
  if (overtaken !== undefined && overtaken >= client.floor && overtaken < command.seq) {
    if (!client.outcomes.has(overtaken)) remember(state, client, overtaken, CANCELLED);
  }
  const outcome =
    command.key === undefined ? execute(state, command) : executeKeyed(state, command.key, command, execute);
  remember(state, client, command.seq, outcome);
  return outcome;
}

function remember(state: State, client: Client, seq: number, outcome: Outcome): void {
  client.outcomes.set(seq, outcome);
  state.outcomeCount += 1;
}

function closeClient(state: State, client: Client): Outcome {
  state.outcomeCount -= client.outcomes.size;
  state.clients.delete(client.id);
  state.clientTimers.remove(client);
  state.changes.clients.add(client.id);
  return CHANGED;
}

function executeKeyed(state: State, key: string, command: Command, execute: Execute): Outcome {
  const { fingerprint = "" } = command;
  const earlier = state.keys.get(key);
  if (earlier?.fingerprint === fingerprint) return earlier.outcome;
  if (earlier) return refuse("invalid", "That Idempotency-Key was used by another caller or for another request.");
  const { idempotencyKeys, replyRetentionMs } = state.limits;
  if (state.keys.size >= idempotencyKeys) {
    const mustPass = command.op === "release" || command.op === "renew";
    return mustPass ? execute(state, command) : overLimit("idempotency keys", idempotencyKeys);
  }
  const outcome = execute(state, command);
  // The lease is the node's affair: the request itself has not been tried yet.
  if (outcome.error?.reason === "lease_ended") return outcome;
  const isWaiting = !outcome.error && state.tickets.get(outcome.token ?? "")?.status === "waiting";
  addKey(state, {
    key,
    fingerprint,
    outcome,
    dueAt: isWaiting ? Infinity : state.now + replyRetentionMs,
    heapIndex: -1,
  });
  state.changes.keys.add(key);
  return outcome;
}

export function addKey(state: State, keyed: KeyedOutcome): void {
  state.keys.set(keyed.key, keyed);
  state.keyTimers.schedule(keyed, keyed.dueAt);
}

export function forgetOldReplies(state: State): void {
  const { clientTimers, keyTimers, now } = state;
  for (let steps = state.limits.sweepSteps; steps > 0; steps -= 1) {
    const keyed = keyTimers.first;
    if (clientTimers.first && clientTimers.nextDueAt <= now) closeClient(state, clientTimers.first);
    else if (keyed && keyed.dueAt <= now) {
      state.keys.delete(keyed.key);
      keyTimers.remove(keyed);
      state.changes.keys.add(keyed.key);
    } else return;
  }
}
