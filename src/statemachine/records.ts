// The state as a table of records, which is how checkpoints, snapshots and backups hold it. This is a stored format.
// A key's first letter says what it holds. Loading goes in key order, so what a record refers to sorts before it.
import type { StateLimits } from "../protocol/limits.js";
import type { Claim, GrantEnd } from "../protocol/replies.js";
import { requireRules } from "./apply.js";
import { decode, encode } from "./encoding.js";
import {
  type Client,
  DEFAULT_SETTINGS,
  Lease,
  type Lifetime,
  type Lock,
  type Outcome,
  type Past,
  type Pause,
  type Settings,
  Ticket,
  toSeconds,
} from "./model.js";
import { addKey } from "./rules/exactly-once.js";
import { addMark } from "./rules/lifecycle.js";
import { linkHolder, linkWaiter, shut } from "./rules/tickets.js";
import { Changes, type State } from "./state.js";

const META = "a";
const CLIENT = "c";
const MARK = "d";
const LEASE = "e";
const KEY = "k";
const LOCK = "l";
const TICKET = "t";
const QUARANTINE = "z";

type Change = [key: string, value: Uint8Array | undefined, isNew?: boolean];

interface MetaRecord {
  now: number;
  wallOffset: number;
  eventSeq: number;
  rulesVersion: number;
  limits: StateLimits;
  longestLeaseMs: number;
  quarantineEndsAt: number | null;
}
type ClientRecord = [floor: number, dueAt: number, outcomes: [number, Outcome][]];
type LeaseRecord = [ttlMs: number, dueAt: number, closed: boolean];
type KeyRecord = [fingerprint: string, outcome: Outcome, dueAt: number];
type PastRecord = [
  id: number,
  fence: number,
  owner: string,
  note: string,
  resources: number,
  claim: Claim | null,
  acquireTime: number,
  endTime: number,
  end: GrantEnd,
];
type LockRecord = [
  createTime: number,
  fence: number,
  acquireTime: number,
  forgetAt: number,
  shutUntilAt: number | null,
  settings: Settings | null,
  history: PastRecord[],
  /** Null if it is the last release in the history. */
  lastRelease: PastRecord | null,
];
type TicketRecord = [
  token: string,
  names: string[],
  owner: string,
  resources: number,
  sinceTime: number,
  /** 0 while it waits. */
  fence: number,
  dueAt: number,
  lease: string | null,
  note: string,
  claim: Claim | null,
  lifetime: Lifetime | null,
  holding: readonly number[] | null,
  key: string | null,
  slots: number[][] | null,
  previous: PastRecord | null,
  capAt: number | null,
  pause: Pause | null,
];

/** Padded, so that waiters load in the order in which they queued. */
const ticketKey = (ticket: Ticket): string => TICKET + String(ticket.id).padStart(16, "0");

/** The records that have changed since they were last taken, or `most` of them. An undefined value is a deletion. */
export function takeChanges(state: State, most = Infinity): Change[] {
  const { changes } = state;
  const taken = changes.size > most ? changes.takePart(most) : changes;
  if (taken === changes) state.changes = new Changes();
  const records = recordsOf(state, taken);
  for (const ticket of taken.tickets) ticket.stored = true;
  return records;
}

/** Every record, in key order. Two replicas are in the same state when these are equal. */
export function allRecords(state: State): Change[] {
  const { locks, tickets, leases, clients, keys, marks } = state;
  const everything = {
    locks: locks.keys(),
    tickets: tickets.values(),
    leases: leases.keys(),
    clients: clients.keys(),
    keys: keys.keys(),
    marks: marks.keys(),
    newLocks: new Set<string>(),
    quarantine: false,
  };
  // As Latin-1, a key's UTF-8 bytes make a string that sorts as they do.
  return recordsOf(state, everything)
    .map((record) => ({ record, order: Buffer.from(record[0]).toString("latin1") }))
    .sort((a, b) => (a.order < b.order ? -1 : 1))
    .map(({ record: [key, value] }) => [key, value]);
}

type Selection = Record<"locks" | "leases" | "clients" | "keys" | "marks", Iterable<string>> & {
  tickets: Iterable<Ticket>;
  newLocks: ReadonlySet<string>;
  quarantine: boolean;
};

function recordsOf(state: State, selection: Selection): Change[] {
  const { now, wallOffset, eventSeq, rulesVersion, limits, longestLeaseMs, quarantineEndsAt = null } = state;
  const meta: MetaRecord = { now, wallOffset, eventSeq, rulesVersion, limits, longestLeaseMs, quarantineEndsAt };
  const records: Change[] = [[META, encode(meta)]];
  function add<Item>(
    kind: string,
    ids: Iterable<string>,
    table: Pick<Map<string, Item>, "get">,
    save: (item: Item) => unknown,
  ): void {
    for (const id of ids) {
      const item = table.get(id);
      records.push([kind + id, item && encode(save(item)), kind === LOCK && selection.newLocks.has(id)]);
    }
  }
  add(CLIENT, selection.clients, state.clients, saveClient);
  add(MARK, selection.marks, state.marks, (mark) => mark.dueAt);
  add(LEASE, selection.leases, state.leases, ({ ttlMs, dueAt, closed }): LeaseRecord => [ttlMs, dueAt, closed]);
  add(KEY, selection.keys, state.keys, ({ fingerprint, outcome, dueAt }): KeyRecord => [fingerprint, outcome, dueAt]);
  add(LOCK, selection.locks, state.locks, saveLock);
  for (const ticket of selection.tickets) {
    const value = ticket.status === "ended" ? undefined : encode(saveTicket(ticket));
    records.push([ticketKey(ticket), value, !ticket.stored]);
  }
  if (selection.quarantine) records.push([QUARANTINE, undefined]);
  return records;
}

function saveClient({ floor, dueAt, outcomes }: Client): ClientRecord {
  return [floor, dueAt, [...outcomes].sort(([a], [b]) => a - b)];
}

function savePast({ id, fence, owner, note, resources, claim, acquireTime, endTime, end }: Past): PastRecord {
  return [id, fence, owner, note, resources, claim ?? null, acquireTime, endTime, end];
}

function loadPast([id, fence, owner, note, resources, claim, acquireTime, endTime, end]: PastRecord): Past {
  const mode = resources === 0 ? "shared" : "exclusive";
  return { id, fence, owner, note, mode, resources, claim: claim ?? undefined, acquireTime, endTime, end };
}

const lastReleaseIn = (history: Past[] | undefined): Past | undefined =>
  history?.findLast(({ end }) => end === "released");

function saveLock(lock: Lock): LockRecord {
  const { settings, history, lastRelease } = lock;
  return [
    lock.createSecond * 1000,
    lock.fence,
    lock.acquireSecond * 1000,
    lock.dueAt,
    lock.shutter?.dueAt ?? null,
    settings === DEFAULT_SETTINGS ? null : settings,
    history?.map(savePast) ?? [],
    lastRelease && !lastReleaseIn(history) ? savePast(lastRelease) : null,
  ];
}

function loadLock(state: State, name: string, record: LockRecord): void {
  const [createTime, fence, acquireTime, forgetAt, shutUntilAt, settings, history, lastRelease] = record;
  const lock = state.linkLock(name, createTime);
  lock.fence = fence;
  lock.acquireSecond = toSeconds(acquireTime);
  lock.settings = settings ?? DEFAULT_SETTINGS;
  if (history.length > 0) lock.history = history.map(loadPast);
  lock.lastRelease = lastRelease ? loadPast(lastRelease) : lastReleaseIn(lock.history);
  state.remembered.schedule(lock, forgetAt);
  if (shutUntilAt !== null) shut(state, lock, shutUntilAt);
}

function saveTicket(ticket: Ticket): TicketRecord {
  return [
    ticket.token,
    ticket.locks.map((lock) => lock.name),
    ticket.owner,
    ticket.resources,
    ticket.sinceTime,
    ticket.fence,
    ticket.dueAt,
    ticket.lease?.id ?? null,
    ticket.note,
    ticket.claim ?? null,
    ticket.lifetime ?? null,
    ticket.holding ?? null,
    ticket.key ?? null,
    ticket.slots ?? null,
    ticket.previous ? savePast(ticket.previous) : null,
    ticket.capAt ?? null,
    ticket.pause ?? null,
  ];
}

function loadTicket(state: State, id: number, record: TicketRecord): void {
  const [token, names, owner, resources, sinceTime, fence, dueAt, lease, note, claim, lifetime] = record;
  const { 11: holding, 12: key, 13: slots, 14: previous, 15: capAt, 16: pause } = record;
  const locks = names.map((name) => referenced(state.locks, name)) as [Lock, ...Lock[]];
  const ticket = new Ticket(id, token, locks, state.owners.of(owner), resources, sinceTime);
  ticket.stored = true;
  ticket.fence = fence;
  ticket.note = note;
  ticket.claim = claim ?? undefined;
  ticket.lifetime = lifetime?.untilAt === Infinity ? state.lifetimes.of(lifetime.ttlMs) : (lifetime ?? undefined);
  ticket.holding = holding ?? undefined;
  ticket.key = key ?? undefined;
  ticket.slots = slots ?? undefined;
  ticket.previous = previous ? loadPast(previous) : undefined;
  ticket.capAt = capAt ?? undefined;
  ticket.pause = pause ?? undefined;
  if (lease !== null) (ticket.lease = referenced(state.leases, lease)).tickets.add(ticket);
  state.tickets.set(token, ticket);
  state.ticketTimers.schedule(ticket, dueAt);
  if (fence === 0) linkWaiter(state, ticket);
  else linkHolder(ticket);
}

function referenced<Item>(table: Pick<Map<string, Item>, "get">, id: string): Item {
  const item = table.get(id);
  if (!item) throw new Error("The stored state is damaged: a grant refers to a lock or a lease that is missing.");
  return item;
}

/** Adds one record to a state that is being loaded, in key order. */
export function loadRecord(state: State, key: string, value: Uint8Array): void {
  const kind = key.charAt(0);
  // A slice of a string keeps the whole in memory, and is several times slower to compare. A ticket keeps no key.
  const id = kind === TICKET ? key.slice(1) : Buffer.from(key).toString("utf8", 1);
  const record = decode(value);
  switch (kind) {
    case META: {
      const meta = record as MetaRecord;
      requireRules(meta.rulesVersion);
      Object.assign(state, meta, { quarantineEndsAt: meta.quarantineEndsAt ?? undefined });
      return;
    }
    case CLIENT: {
      const [floor, dueAt, outcomes] = record as ClientRecord;
      const client = { id, floor, outcomes: new Map(outcomes), dueAt, heapIndex: -1 };
      state.clients.set(id, client);
      state.outcomeCount += outcomes.length;
      return state.clientTimers.schedule(client, dueAt);
    }
    case MARK:
      return addMark(state, id, record as number);
    case LEASE: {
      const [ttlMs, dueAt, closed] = record as LeaseRecord;
      const lease = Object.assign(new Lease(id, ttlMs), { closed });
      state.leases.set(id, lease);
      return state.leaseTimers.schedule(lease, dueAt);
    }
    case KEY: {
      const [fingerprint, outcome, dueAt] = record as KeyRecord;
      return addKey(state, { key: id, fingerprint, outcome, dueAt, heapIndex: -1 });
    }
    case LOCK:
      return loadLock(state, id, record as LockRecord);
    case TICKET:
      return loadTicket(state, Number(id), record as TicketRecord);
    case QUARANTINE:
      state.quarantineEndsAt =
        state.now + ((record as number | null) ?? Math.max(state.longestLeaseMs, LEAST_QUARANTINE_MS));
      state.changes.quarantine = true;
      return;
    default:
      throw new Error("The stored state has a kind of record that this version does not know.");
  }
}

/** Covers clients with the default TTL that came only after the backup was taken. */
const LEAST_QUARANTINE_MS = 10_000;

/**
 * Added after the records of a backup, holds back all grants for this long from the first start. By default that is the
 * longest TTL that any lease has had.
 */
export function quarantineRecord(durationMs?: number): [string, Uint8Array] {
  return [QUARANTINE, encode(durationMs ?? null)];
}
