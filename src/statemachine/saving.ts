// Turns the state into records, for checkpoints and for comparing replicas.
import { Changes } from "./changes.js";
import { byId } from "./collections/ordered-set.js";
import { encode } from "./encoding.js";
import { decode } from "./message-pack.js";
import { DEFAULT_SETTINGS } from "./lock-settings.js";
import { type Client, type EndReport, type Lock, type OutcomePage, type Past, type Ticket } from "./model.js";
import * as format from "./record-format.js";
import { placeInAudit } from "./rules/audit.js";
import { outcomesOnPage, pageOf } from "./rules/outcomes.js";
import type { State } from "./state.js";

/** An undefined value is a deletion. */
type Change = [key: string, value: Uint8Array | undefined, isNew?: boolean];

/** Encoding and writing this much takes about 15 ms. */
const MOST_BYTES_AT_ONCE = 1 << 20;
/** Outcomes are maps of many short keys, so each of their bytes takes this many times as long to encode. */
const OUTCOME_SLOWNESS = 3;

/** Takes out the records that have changed: up to `most` of them, and fewer if they are large. */
export function takeChanges(state: State, most = Infinity, mostBytes = MOST_BYTES_AT_ONCE): Change[] {
  const { changes } = state;
  const records: Change[] = [[format.META, encode(saveMeta(state))]];
  let bytes = 0;
  function take<Item>(items: Set<Item>, save: (item: Item) => Change, slowness = 1): void {
    for (const item of items) {
      if (records.length > most || bytes >= mostBytes) return;
      items.delete(item);
      const record = save(item);
      records.push(record);
      bytes += slowness * (record[0].length + (record[1]?.length ?? 0));
    }
  }
  const markNew = ([key, value]: Change, isNew: boolean): Change => [key, value, isNew];
  const markStored = (item: Ticket | OutcomePage, record: Change): Change => {
    const isNew = !item.stored;
    item.stored = true;
    return markNew(record, isNew);
  };
  take(changes.tickets, (ticket) => markStored(ticket, ticketRecord(ticket)));
  take(changes.leases, (id) => leaseRecord(state, id));
  take(changes.locks, (name) => markNew(lockRecord(state, name), changes.newLocks.delete(name)));
  take(changes.keys, (key) => markNew(keyRecord(state, key), changes.newKeys.delete(key)), OUTCOME_SLOWNESS);
  take(changes.marks, (name) => markRecord(state, name));
  take(changes.freezes, (prefix) => freezeRecord(state, prefix));
  take(changes.audit, (id) => auditRecord(state, id));
  // Clients come last, since a busy one changes again at once.
  take(changes.pages, (page) => markStored(page, pageRecord(page)), OUTCOME_SLOWNESS);
  take(changes.clients, (id) => clientRecord(state, id), OUTCOME_SLOWNESS);
  if (changes.size > 0) return records;
  if (changes.quarantine) records.push([format.QUARANTINE, undefined]);
  state.changes = new Changes();
  return records;
}

/** Every record, in key order, each encoded when it is asked for. Two replicas are alike when these are equal. */
export function* allRecords(state: State): Generator<[key: string, value: Uint8Array]> {
  function* each<Item>(items: Item[], save: (item: Item) => Change): Generator<[string, Uint8Array]> {
    for (const item of items) yield save(item).slice(0, 2) as [string, Uint8Array];
  }
  yield [format.META, encode(saveMeta(state))];
  yield* each(state.audit, ({ id }) => auditRecord(state, id));
  yield* each(inByteOrder(state.clients.keys()), (id) => clientRecord(state, id));
  yield* each(inByteOrder(state.marks.keys()), (name) => markRecord(state, name));
  yield* each(inByteOrder(state.leases.keys()), (id) => leaseRecord(state, id));
  yield* each(inByteOrder(Array.from(state.freezes, ({ prefix }) => prefix)), (prefix) => freezeRecord(state, prefix));
  yield* each(inByteOrder(state.keys.keys()), (key) => keyRecord(state, key));
  yield* each(inByteOrder(state.locks.keys()), (name) => lockRecord(state, name));
  const pages = [...state.clients.values()].flatMap((client) => [...(client.pages?.values() ?? [])]);
  pages.sort((a, b) => (pageKey(a) < pageKey(b) ? -1 : 1));
  yield* each(pages, pageRecord);
  yield* each([...state.tickets.values()].sort(byId), ticketRecord);
}

/**
 * Encodes a saved record anew from memory, if the state still has it and it has not changed since. `savedSince` are the
 * keys that later checkpoints have taken out of the state's changes.
 */
export function recordInMemory(
  state: State,
  key: string,
  saved: Uint8Array,
  savedSince: ReadonlySet<string>,
): Uint8Array | undefined {
  const { changes } = state;
  const id = key.slice(1);
  if (savedSince.has(key)) return undefined;
  switch (key.charAt(0)) {
    case format.CLIENT:
      return changes.clients.has(id) ? undefined : clientRecord(state, id)[1];
    case format.MARK:
      return changes.marks.has(id) ? undefined : markRecord(state, id)[1];
    case format.LEASE:
      return changes.leases.has(id) ? undefined : leaseRecord(state, id)[1];
    case format.FREEZE:
      return changes.freezes.has(id) ? undefined : freezeRecord(state, id)[1];
    case format.AUDIT:
      return changes.audit.has(Number(id)) ? undefined : auditRecord(state, Number(id))[1];
    case format.KEY:
      return changes.keys.has(id) ? undefined : keyRecord(state, id)[1];
    case format.LOCK:
      return changes.locks.has(id) ? undefined : lockRecord(state, id)[1];
    case format.TICKET: {
      const ticket = state.tickets.get((decode(saved) as format.TicketRecord)[0]);
      return ticket?.id === Number(id) && !changes.tickets.has(ticket) ? ticketRecord(ticket)[1] : undefined;
    }
    case format.PAGE: {
      const [client = "", number] = id.split("/");
      const page = state.clients.get(client)?.pages?.get(Number(number));
      return page && !changes.pages.has(page) ? pageRecord(page)[1] : undefined;
    }
    default:
      return undefined;
  }
}

/** The size of each table. Comparing these finds an item that is in memory but has no record, or the reverse. */
export function sizesOf(state: State): number[] {
  const { clients, marks, leases, keys, locks, tickets, freezes, audit, outcomeCount, bytes } = state;
  const sizes = [clients, marks, leases, keys, locks, tickets, freezes].map(({ size }) => size);
  return [...sizes, audit.length, outcomeCount, bytes];
}

/** UTF-16 sorts as UTF-8 does, except that it puts surrogate pairs before the characters from U+E000 up. */
function inByteOrder(keys: Iterable<string>): string[] {
  const sorted = [...keys].sort();
  const isHigh = (key: string): boolean => /[\ue000-\uffff]/.test(key);
  return sorted.some(isHigh) ? sorted.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b))) : sorted;
}

/** Padded, so that waiters load in the order in which they queued. */
const padded = (number: number): string => String(number).padStart(16, "0");
const pageKey = ({ client, number }: OutcomePage): string => `${format.PAGE}${client.id}/${padded(number)}`;

function saveMeta(state: State): format.MetaRecord {
  const { now, wallOffset, eventSeq, rulesVersion, limits, longestLeaseMs } = state;
  const quarantineEndsAt = state.quarantine?.dueAt ?? null;
  const meta = { now, wallOffset, eventSeq, rulesVersion, limits, longestLeaseMs, quarantineEndsAt };
  const { version2Index, budget, reopening } = state;
  return rulesVersion < 2 ? meta : { ...meta, version2Index, budget, reopening };
}

function clientRecord(state: State, id: string): Change {
  const client = state.clients.get(id);
  return [format.CLIENT + id, client && encode(saveClient(state, client))];
}

function saveClient(state: State, client: Client): format.ClientRecord {
  const { floor, dueAt, outcomes, pages } = client;
  if (!pages) return [floor, dueAt, [...outcomes].sort(([a], [b]) => a - b)];
  return [floor, dueAt, outcomesOnPage(client, pageOf(floor)), state.reserveClients.has(client)];
}

function pageRecord(page: OutcomePage): Change {
  const isLive = page.client.pages?.get(page.number) === page;
  return [pageKey(page), isLive ? encode(outcomesOnPage(page.client, page.number)) : undefined];
}

function markRecord(state: State, name: string): Change {
  const mark = state.marks.get(name);
  return [format.MARK + name, mark && encode(mark.dueAt)];
}

function freezeRecord(state: State, prefix: string): Change {
  const freeze = state.freezes.get(prefix);
  const record: format.FreezeRecord | undefined = freeze && [
    freeze.minPriority,
    freeze.note,
    freeze.by,
    freeze.sinceTime,
    freeze.dueAt,
  ];
  return [format.FREEZE + prefix, record && encode(record)];
}

function auditRecord(state: State, id: number): Change {
  const act = state.audit[placeInAudit(state, id)];
  return [format.AUDIT + padded(id), act?.id === id ? encode(act) : undefined];
}

function leaseRecord(state: State, id: string): Change {
  const lease = state.leases.get(id);
  return [format.LEASE + id, lease && encode([lease.ttlMs, lease.dueAt, lease.closed] satisfies format.LeaseRecord)];
}

function keyRecord(state: State, key: string): Change {
  const keyed = state.keys.get(key);
  const record: format.KeyRecord | undefined = keyed && [keyed.fingerprint, keyed.outcome, keyed.dueAt];
  return [format.KEY + key, record && encode(record)];
}

function lockRecord(state: State, name: string): Change {
  const lock = state.locks.get(name);
  return [format.LOCK + name, lock && encode(saveLock(lock))];
}

function ticketRecord(ticket: Ticket): Change {
  return [format.TICKET + padded(ticket.id), ticket.status === "ended" ? undefined : encode(saveTicket(ticket))];
}

function savePast(past: Past): format.PastRecord {
  const { id, fence, owner, note, resources, claim = null, acquireTime, endTime, end, priority, serial, report } = past;
  const record: format.PastRecord = [id, fence, owner, note, resources, claim, acquireTime, endTime, end];
  if (report || priority !== 0 || serial !== undefined)
    record.push([priority, serial ?? null, report ? saveReport(report) : null]);
  return record;
}

function saveReport({ result, detail, by, note }: EndReport): format.ReportRecord {
  return [result ?? null, detail ?? null, by ?? null, note ?? null];
}

function saveLock(lock: Lock): format.LockRecord {
  const { settings, history, lastRelease, lastSuccess, chore, serial = null } = lock;
  const record: format.LockRecord = [
    lock.createSecond * 1000,
    lock.fence,
    lock.acquireSecond * 1000,
    lock.dueAt,
    lock.delay?.dueAt ?? null,
    settings === DEFAULT_SETTINGS ? null : settings,
    history?.map(savePast) ?? [],
    lastRelease && !format.lastReleaseIn(history) ? savePast(lastRelease) : null,
  ];
  if (chore) record.push([chore.dueAt, chore.clearing ?? null]);
  const success = lastSuccess && !format.lastSuccessIn(history) ? savePast(lastSuccess) : null;
  if (serial || success) record.push(...(chore ? [] : [null]), [serial, success]);
  return record;
}

function saveTicket(ticket: Ticket): format.TicketRecord {
  const record: format.TicketRecord = [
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
  if (ticket.isFinished) record.push(ticket.turn ?? null, true);
  else if (ticket.turn) record.push(ticket.turn);
  return record;
}
