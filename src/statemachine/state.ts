import type { Refusal } from "../protocol/errors.js";
import { STATE_LIMITS, type StateLimits } from "../protocol/limits.js";
import type { EventType } from "../protocol/replies.js";
import { Allowance } from "./allowance.js";
import { Changes } from "./changes.js";
import { DeadlineHeap } from "./collections/deadline-heap.js";
import { Interner } from "./collections/interner.js";
import { byText, OrderedSet } from "./collections/ordered-set.js";
import { PrefixSet } from "./collections/prefix-set.js";
import { toSeconds } from "./collections/seconds.js";
import { ShardedMap } from "./collections/sharded-map.js";
import { lockBytes } from "./costs.js";
import { Lock } from "./model.js";
import type { AdminAct, Chore, Client, DeletionMark, EndReport, Freeze, KeyedOutcome, Lease } from "./model.js";
import type { Lifetime, LockDelay, Ticket } from "./model.js";
import { RememberedLocks } from "./remembered-locks.js";

/** A lock's place among those that have waiters. */
interface Contention {
  readonly name: string;
  readonly queue: { readonly size: number } | undefined;
}

const byName = (a: { name: string }, b: { name: string }): number => byText(a.name, b.name);

/** Is told of each change as it is applied. The state is inconsistent then, so it must take notes and read it later. */
export interface StateObserver {
  /** The subject is a lock, or the prefix of a freeze. */
  event(type: EventType, subject: { readonly name: string }, ticket?: Ticket, report?: EndReport): void;
  /** A waiter was granted, a grant changed, or either ended. `why` is worked out only if someone asks. */
  ticketChanged(ticket: Ticket, why?: () => Refusal): void;
  waited(waitedMs: number): void;
}

/** The tables. Nothing may depend on the order of a Map or a Set here, since a checkpoint does not keep it. */
export class State {
  /** The index being applied. */
  index = 0;
  /** The lease clock. */
  now = 0;
  /** Added to the lease clock, gives the leader's wall clock. */
  wallOffset = 0;
  eventSeq = 0;
  /** 0 until the first leader has written the rules. */
  rulesVersion = 0;
  /** The index at which version 2 took effect. Tickets with a lower id were made from text as version 1 read it. */
  version2Index = Infinity;
  limits: StateLimits = STATE_LIMITS;
  /** The size of everything below, by `costs.ts`, and the most that new state may bring it to. */
  bytes = 0;
  budget = Infinity;
  /** Freezes that have ended or changed, each with the name from which its locks' queues have yet to be moved. */
  reopening: [prefix: string, from: string][] = [];
  /** The longest TTL of any lease so far, which is how long a holder can believe in a cluster that has gone. */
  longestLeaseMs = 0;

  readonly locks = new ShardedMap<Lock>();
  readonly locksInOrder = new OrderedSet<Lock, { readonly name: string }>(byName);
  /** Longest queue first. */
  readonly contended = new OrderedSet<Lock, Contention>(
    (a, b) => (b.queue?.size ?? 0) - (a.queue?.size ?? 0) || byName(a, b),
  );
  /** The locks that have more history than their last ending. */
  readonly withHistory = new OrderedSet<Lock>(byName);
  readonly tickets = new ShardedMap<Ticket>(4);
  readonly owners = new Interner((owner: string) => owner);
  /** The shared `Lifetime` for each TTL. */
  readonly lifetimes = new Interner((ttlMs: number): Lifetime => ({ ttlMs, untilAt: Infinity }));
  readonly leases = new ShardedMap<Lease>(4);
  readonly clients = new Map<string, Client>();
  /** The clients that were let in while the state was full. */
  readonly reserveClients = new Set<Client>();
  readonly keys = new ShardedMap<KeyedOutcome>(4);
  readonly marks = new Map<string, DeletionMark>();
  /** For the id of a grant, the waiters whose callers hold it. */
  readonly heldUpBy = new Map<number, Set<Ticket>>();
  /** The waiters that have `supersede`, in order of arrival, by a digest of their locks' names. */
  readonly superseding = new Map<string, readonly Ticket[]>();
  readonly freezes = new PrefixSet<Freeze>();
  quarantine: Freeze | undefined = undefined;
  /** Oldest first. */
  readonly audit: AdminAct[] = [];
  /** The part of `bytes` that is the audit trail. */
  auditBytes = 0;
  waiterCount = 0;
  outcomeCount = 0;
  /** The part of `bytes` that is clients' outcomes. */
  outcomeBytes = 0;

  readonly leaseTimers = new DeadlineHeap<Lease>((a, b) => a.id < b.id);
  readonly ticketTimers = new DeadlineHeap<Ticket>((a, b) => a.id < b.id);
  readonly lockDelays = new DeadlineHeap<LockDelay>((a, b) => a.lock.name < b.lock.name);
  readonly chores = new DeadlineHeap<Chore>((a, b) => a.lock.name < b.lock.name);
  readonly freezeTimers = new DeadlineHeap<Freeze>(
    (a, b) => a.isQuarantine || (!b.isQuarantine && a.prefix < b.prefix),
  );
  readonly remembered = new RememberedLocks();
  readonly clientTimers = new DeadlineHeap<Client>((a, b) => a.id < b.id);
  readonly keyTimers = new DeadlineHeap<KeyedOutcome>((a, b) => a.key < b.key);
  readonly marksByAge = new DeadlineHeap<DeletionMark>((a, b) => a.name < b.name);

  /** Locks that this entry has changed, whose queues may move before it ends. */
  readonly unsettled: Lock[] = [];
  changes = new Changes();
  readonly allowance = new Allowance();

  constructor(readonly observer: StateObserver) {}

  get wall(): number {
    return this.now + this.wallOffset;
  }

  /** When the leader must next write a stamp. Forgetting old locks and replies can wait for any later entry. */
  get nextDueAt(): number {
    return this.chores.size > 0 || this.reopening.length > 0 ? this.now : this.nextExpiryAt;
  }

  get nextExpiryAt(): number {
    const { leaseTimers, ticketTimers, lockDelays, freezeTimers } = this;
    return Math.min(leaseTimers.nextDueAt, ticketTimers.nextDueAt, lockDelays.nextDueAt, freezeTimers.nextDueAt);
  }

  addLock(name: string): Lock {
    // If a checkpoint held a lock of this name, its removal would still be among the changes.
    if (!this.changes.locks.has(name)) this.changes.newLocks.add(name);
    this.changes.locks.add(name);
    return this.linkLock(name, this.wall);
  }

  /** Enters a lock in the tables without marking it as changed, which is all that loading a checkpoint needs. */
  linkLock(name: string, createTime: number): Lock {
    const lock = new Lock(name, toSeconds(createTime));
    this.locks.set(name, lock);
    this.locksInOrder.add(lock);
    this.resize(lock, lockBytes(name));
    return lock;
  }

  removeLock(lock: Lock): void {
    this.locks.delete(lock.name);
    this.locksInOrder.delete(lock);
    this.remembered.remove(lock);
    if (lock.delay) this.lockDelays.remove(lock.delay);
    if (lock.chore) this.chores.remove(lock.chore);
    lock.chore = undefined;
    if ((lock.history?.length ?? 0) > 1) this.withHistory.delete(lock);
    this.resize(lock, -lock.bytes);
    this.changes.locks.add(lock.name);
  }

  resize(part: Lock | Ticket, change: number): void {
    part.bytes += change;
    this.bytes += change;
  }

  /** Notes a change to a lock: for the next checkpoint, for its queue and for watchers. */
  record(type: EventType, lock: Lock, ticket?: Ticket, report?: EndReport): void {
    this.touch(lock);
    this.announce(type, lock, ticket, report);
  }

  announce(type: EventType, subject: { readonly name: string }, ticket?: Ticket, report?: EndReport): void {
    this.eventSeq += 1;
    this.observer.event(type, subject, ticket, report);
  }

  touch(lock: Lock): void {
    this.changes.locks.add(lock.name);
    if (this.unsettled.at(-1) !== lock) this.unsettled.push(lock);
  }
}
