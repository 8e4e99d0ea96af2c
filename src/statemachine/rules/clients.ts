// The callers whose outcomes the cluster remembers.
import { BusyMap } from "../../runtime/busy-map.js";
import { LOOK } from "../allowance.js";
import type { CommandOf } from "../commands.js";
import { CLIENT_BYTES } from "../costs.js";
import type { Client, Outcome } from "../model.js";
import { CHANGED, overLimit } from "../refusals.js";
import type { State } from "../state.js";
import { makeRoom } from "./budget.js";
import { beginPages, forgetAll, raiseFloor } from "./outcomes.js";

/** This many clients are admitted beyond the budget, because the callers who can free a full state may be new ones. */
const RESERVE_CLIENTS = 1024;

/** The index makes the id new each time, so a late copy of this command cannot revive a client that has ended. */
export function openClient(state: State, { secret, ofMember }: CommandOf<"open_client">): Outcome {
  const { clients, replies } = state.limits;
  // Without its own client, a member could take no release over REST.
  if (!ofMember && state.clients.size >= clients) return overLimit("clients", clients);
  if (!ofMember && state.outcomeCount >= replies) return overLimit("remembered replies", replies);
  const noRoom = ofMember ? undefined : makeRoom(state, CLIENT_BYTES);
  if (noRoom && state.reserveClients.size >= RESERVE_CLIENTS && !evictUnused(state)) return noRoom;
  const client = addClient(state, `${secret}.${state.index}`, noRoom !== undefined);
  hearFrom(state, client.id, 0);
  return { changed: true, client: client.id };
}

export function addClient(state: State, id: string, isInReserve: boolean): Client {
  const client: Client = {
    id,
    floor: 0,
    outcomes: new BusyMap(),
    outcomeBytes: 0,
    pages: undefined,
    dueAt: 0,
    heapIndex: -1,
  };
  state.clients.set(id, client);
  if (isInReserve) state.reserveClients.add(client);
  state.bytes += CLIENT_BYTES;
  return client;
}

/** A client that has never had a command applied can be forgotten safely: it opens another, and nothing runs twice. */
function evictUnused(state: State): boolean {
  let oldest: Client | undefined;
  for (const client of state.reserveClients) {
    if (client.floor > 0 || client.outcomes.size > 0) continue;
    if (!oldest || client.dueAt < oldest.dueAt || (client.dueAt === oldest.dueAt && client.id < oldest.id))
      oldest = client;
  }
  state.allowance.spend((LOOK * RESERVE_CLIENTS) / 16);
  if (oldest) closeClient(state, oldest);
  return oldest !== undefined;
}

/** A client is kept this much longer than needed, so that its timer does not have to move for every batch. */
const RETENTION_SLACK_MS = 10_000;

/** Keeps the client alive, and drops the outcomes that it has acknowledged. */
export function hearFrom(state: State, id: string, floor: number): Client | undefined {
  const client = state.clients.get(id);
  if (!client) return undefined;
  const keepUntil = state.now + state.limits.replyRetentionMs;
  if (client.dueAt < keepUntil) state.clientTimers.schedule(client, keepUntil + RETENTION_SLACK_MS);
  if (floor > client.floor) raiseFloor(state, client, floor);
  if (!client.pages && state.rulesVersion >= 2) beginPages(state, client);
  state.changes.clients.add(id);
  return client;
}

export function closeClient(state: State, client: Client): Outcome {
  forgetAll(state, client);
  state.clients.delete(client.id);
  state.reserveClients.delete(client);
  state.clientTimers.remove(client);
  state.bytes -= CLIENT_BYTES;
  state.changes.clients.add(client.id);
  return CHANGED;
}
