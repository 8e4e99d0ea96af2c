// Rebuilds the state from the records of a checkpoint, a snapshot or a backup.
import { requireRules } from "./apply.js";
import { Interner } from "./collections/interner.js";
import { toSeconds } from "./collections/seconds.js";
import { encode } from "./encoding.js";
import { decode } from "./message-pack.js";
import { DEFAULT_SETTINGS } from "./lock-settings.js";
import { type AdminAct, type EndReport, type Lock, type Past, Ticket } from "./model.js";
import * as format from "./record-format.js";
import { linkAdminAct } from "./rules/audit.js";
import { linkChore } from "./rules/chores.js";
import { addClient } from "./rules/clients.js";
import { linkFreeze, quarantineUntil } from "./rules/freezes.js";
import { endReport, setHistory } from "./rules/history.js";
import { linkKey } from "./rules/keys.js";
import { addLease } from "./rules/leases.js";
import { addMark } from "./rules/marks.js";
import { linkOutcome } from "./rules/outcomes.js";
import { setSerial } from "./rules/serials.js";
import { setSettings } from "./rules/settings.js";
import { linkHolder, linkWaiter, shut } from "./rules/tickets.js";
import type { State } from "./state.js";

/** The quarantine must outlast a default lease, which a client may have opened after the backup was taken. */
const LEAST_QUARANTINE_MS = 10_000;
const MOST_SHARED_PASTS = 1 << 20;
const MOST_SHARED_TEXTS = 1 << 16;
/** The decoder already shares recurring texts up to this length, so only longer ones are interned here. */
const LONG_TEXT = 32;

/**
 * Fills a new state from its records, in key order.
 *
 * Records repeat what a running state holds once: a past grant for each of its locks, and a holder's names and note in
 * each refusal. The loader shares them again, since a state that grew before there was a budget might not fit
 * otherwise.
 */
export class RecordLoader {
  readonly #state: State;
  readonly #pasts = new Map<number, Past>();
  readonly #texts = new Interner((text: string) => text, MOST_SHARED_TEXTS);
  readonly #share = (text: string): string => (text.length > LONG_TEXT ? this.#texts.of(text) : text);

  constructor(state: State) {
    this.#state = state;
  }

  add(key: string, value: Uint8Array): void {
    const state = this.#state;
    const kind = key.charAt(0);
    // V8 keeps the whole string alive behind a slice, and compares slices several times more slowly, so the id is
    // copied. A ticket's id needs no copy, because it becomes a number.
    const id = kind === format.TICKET ? key.slice(1) : Buffer.from(key).toString("utf8", 1);
    const record = decode(value, this.#share);
    switch (kind) {
      case format.META:
        return loadMeta(state, record as format.MetaRecord);
      case format.CLIENT:
        return loadClient(state, id, record as format.ClientRecord);
      case format.MARK:
        return addMark(state, id, record as number);
      case format.AUDIT:
        return linkAdminAct(state, record as AdminAct);
      case format.FREEZE: {
        const [minPriority, note, by, sinceTime, dueAt] = record as format.FreezeRecord;
        return linkFreeze(state, {
          prefix: id,
          isQuarantine: false,
          minPriority,
          note,
          by,
          sinceTime,
          dueAt,
          heapIndex: -1,
        });
      }
      case format.LEASE: {
        const [ttlMs, dueAt, closed] = record as format.LeaseRecord;
        return state.leaseTimers.schedule(Object.assign(addLease(state, id, ttlMs), { closed }), dueAt);
      }
      case format.KEY: {
        const [fingerprint, outcome, dueAt] = record as format.KeyRecord;
        return linkKey(state, { key: id, fingerprint, outcome, dueAt, heapIndex: -1 });
      }
      case format.LOCK:
        return this.#loadLock(id, record as format.LockRecord);
      case format.PAGE:
        return loadPage(state, id, record as format.PageRecord);
      case format.TICKET:
        return this.#loadTicket(Number(id), record as format.TicketRecord);
      case format.QUARANTINE:
        quarantineUntil(
          state,
          state.now + ((record as number | null) ?? Math.max(state.longestLeaseMs, LEAST_QUARANTINE_MS)),
        );
        state.changes.quarantine = true;
        return;
      default:
        throw new Error("The stored state has a kind of record that this version does not know.");
    }
  }

  #loadPast(record: format.PastRecord): Past {
    const [id, fence, owner, note, resources, claimOrNull, acquireTime, endTime, end, more] = record;
    const [priority = 0, serial, said] = more ?? [];
    const claim = claimOrNull ?? undefined;
    const known = this.#pasts.get(id);
    // After a restart, a version 1 member may have stored one grant's text both with and without its byte order mark.
    const isSame = known?.owner === owner && known.note === note && known.claim?.scope === claim?.scope;
    if (known && isSame && known.claim?.holder === claim?.holder) return known;
    const mode = resources === 0 ? "shared" : "exclusive";
    const report = said ? loadReport(said) : undefined;
    const past: Past = {
      id,
      fence,
      owner,
      note,
      mode,
      resources,
      claim,
      acquireTime,
      endTime,
      end,
      priority,
      serial: serial ?? undefined,
      report,
    };
    if (this.#pasts.size >= MOST_SHARED_PASTS) this.#pasts.clear();
    this.#pasts.set(id, past);
    return past;
  }

  #loadLock(name: string, record: format.LockRecord): void {
    const state = this.#state;
    const [createTime, fence, acquireTime, forgetAt, shutUntilAt, settings, pasts, lastRelease, chore, more] = record;
    const [serial, lastSuccess] = more ?? [];
    const lock = state.linkLock(name, createTime);
    lock.fence = fence;
    lock.acquireSecond = toSeconds(acquireTime);
    setSettings(state, lock, settings ?? DEFAULT_SETTINGS);
    const history = pasts.map((past) => this.#loadPast(past));
    setHistory(state, lock, history, {
      lastRelease: lastRelease ? this.#loadPast(lastRelease) : format.lastReleaseIn(history),
      lastSuccess: lastSuccess ? this.#loadPast(lastSuccess) : format.lastSuccessIn(history),
    });
    setSerial(state, lock, serial ?? undefined);
    state.remembered.schedule(lock, forgetAt);
    if (shutUntilAt !== null) shut(state, lock, shutUntilAt);
    if (chore) linkChore(state, lock, chore[0], chore[1] ?? undefined);
  }

  #loadTicket(id: number, record: format.TicketRecord): void {
    const state = this.#state;
    const [token, names, owner, resources, sinceTime, fence, dueAt, lease, note, claim, lifetime] = record;
    const {
      11: holding,
      12: key,
      13: slots,
      14: previous,
      15: capAt,
      16: pause,
      17: turn,
      18: isFinished = false,
    } = record;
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
    ticket.previous = previous ? this.#loadPast(previous) : undefined;
    ticket.capAt = capAt ?? undefined;
    ticket.pause = pause ?? undefined;
    ticket.turn = turn ?? undefined;
    ticket.isFinished = isFinished;
    if (lease !== null) (ticket.lease = referenced(state.leases, lease)).tickets.add(ticket);
    state.tickets.set(token, ticket);
    state.ticketTimers.schedule(ticket, dueAt);
    if (fence === 0) linkWaiter(state, ticket);
    else linkHolder(state, ticket);
  }
}

function loadMeta(state: State, meta: format.MetaRecord): void {
  requireRules(meta.rulesVersion);
  const { now, wallOffset, eventSeq, rulesVersion, limits, longestLeaseMs, quarantineEndsAt } = meta;
  const { version2Index = Infinity, budget = Infinity, reopening = [] } = meta;
  Object.assign(state, {
    now,
    wallOffset,
    eventSeq,
    rulesVersion,
    limits,
    longestLeaseMs,
    version2Index,
    budget,
    reopening,
  });
  if (quarantineEndsAt !== null) quarantineUntil(state, quarantineEndsAt);
}

function loadReport([result, detail, by, note]: format.ReportRecord): EndReport | undefined {
  return endReport({
    result: result ?? undefined,
    detail: detail ?? undefined,
    by: by ?? undefined,
    note: note ?? undefined,
  });
}

function loadClient(state: State, id: string, [floor, dueAt, outcomes, isInReserve]: format.ClientRecord): void {
  const client = addClient(state, id, isInReserve ?? false);
  client.floor = floor;
  if (isInReserve !== undefined) client.pages = new Map();
  for (const [seq, outcome] of outcomes) linkOutcome(state, client, seq, outcome);
  state.clientTimers.schedule(client, dueAt);
}

function loadPage(state: State, key: string, outcomes: format.PageRecord): void {
  const [id = "", number] = key.split("/");
  const client = referenced(state.clients, id);
  client.pages?.set(Number(number), { client, number: Number(number), stored: true });
  for (const [seq, outcome] of outcomes) linkOutcome(state, client, seq, outcome);
}

function referenced<Item>(table: Pick<Map<string, Item>, "get">, id: string): Item {
  const item = table.get(id);
  if (!item)
    throw new Error("The stored state is damaged: a record refers to a lock, a lease or a client that is missing.");
  return item;
}

/**
 * A record to add after those of a backup. It holds back all grants for this long after the first start, or by default
 * for the longest TTL that any lease has had.
 */
export function quarantineRecord(durationMs?: number): [string, Uint8Array] {
  return [format.QUARANTINE, encode(durationMs ?? null)];
}
