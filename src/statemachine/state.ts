import sortedBtree from "sorted-btree";
import { Churn } from "../protocol/churn.js";
import type { Refusal } from "../protocol/errors.js";
import { STATE_LIMITS, type StateLimits } from "../protocol/limits.js";
import type { EventType } from "../protocol/replies.js";
import { DeadlineHeap } from "./collections/deadline-heap.js";
import { Interner } from "./collections/interner.js";
import { ShardedMap } from "./collections/sharded-map.js";
import {
  type Client,
  type DeletionMark,
  type KeyedOutcome,
  type Lease,
  type Lifetime,
  Lock,
  type Shutter,
  type Ticket,
  toSeconds,
} from "./model.js";

const BTree = sortedBtree.default;

/** Hears what applying does. It is called in mid-change, so it takes notes and reads the state later. */
export interface Observer {
  event(type: EventType, lock: Lock, ticket: Ticket | undefined): void;
  /** A waiter was granted, a grant changed, or either ended. `why` is worked out only if someone asks. */
  ticketChanged(ticket: Ticket, why?: () => Refusal): void;
  waited(waitedMs: number): void;
}

/** What has changed since the last checkpoint. */
export class Changes {
  readonly locks = new Set<string>();
  /** Those of the locks that no checkpoint holds. */
  readonly newLocks = new Set<string>();
  readonly tickets = new Set<Ticket>();
  readonly leases = new Set<string>();
  readonly clients = new Set<string>();
  readonly keys = new Set<string>();
  readonly marks = new Set<string>();
  quarantine = false;

  get size(): number {
    const { locks, tickets, leases, clients, keys, marks } = this;
    return locks.size + tickets.size + leases.size + clients.size + keys.size + marks.size;
  }

  /** Takes out this many. Clients come last, since a busy one changes again at once. */
  takePart(count: number): Changes {
    const part = new Changes();
    const move = <Item>(from: Set<Item>, to: Set<Item>): void => {
      for (const item of from) {
        if (part.size >= count) return;
        from.delete(item);
        to.add(item);
      }
    };
    move(this.tickets, part.tickets);
    for (const kind of ["leases", "locks", "keys", "marks", "clients"] as const) move(this[kind], part[kind]);
    for (const name of part.locks) if (this.newLocks.delete(name)) part.newLocks.add(name);
    return part;
  }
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
  limits: StateLimits = STATE_LIMITS;
  /** While set, nothing is granted. */
  quarantineEndsAt: number | undefined = undefined;
  /** The longest TTL of any lease so far, which is how long a holder can believe in a cluster that has gone. */
  longestLeaseMs = 0;

  readonly locks = new ShardedMap<Lock>();
  readonly locksInOrder = new BTree<string, Lock>(undefined, (a, b) => (a < b ? -1 : a > b ? 1 : 0), 64);
  readonly contended = new Set<Lock>();
  readonly tickets = new ShardedMap<Ticket>(4);
  readonly owners = new Interner((owner: string) => owner);
  /** By their TTL. */
  readonly lifetimes = new Interner((ttlMs: number): Lifetime => ({ ttlMs, untilAt: Infinity }));
  readonly leases = new Map<string, Lease>();
  readonly clients = new Map<string, Client>();
  readonly keys = new Map<string, KeyedOutcome>();
  readonly marks = new Map<string, DeletionMark>();
  /** For the id of a grant, the waiters whose callers hold it. */
  readonly heldUpBy = new Map<number, Set<Ticket>>();
  /** For each lease that is part swept, its remaining tickets, newest first. */
  readonly sweeping = new Map<Lease, Ticket[]>();
  waiterCount = 0;
  outcomeCount = 0;

  readonly leaseTimers = new DeadlineHeap<Lease>((a, b) => a.id < b.id);
  readonly ticketTimers = new DeadlineHeap<Ticket>((a, b) => a.id < b.id);
  readonly shutters = new DeadlineHeap<Shutter>((a, b) => a.lock.name < b.lock.name);
  readonly remembered = new DeadlineHeap<Lock>((a, b) => a.name < b.name);
  readonly clientTimers = new DeadlineHeap<Client>((a, b) => a.id < b.id);
  readonly keyTimers = new DeadlineHeap<KeyedOutcome>((a, b) => a.key < b.key);
  readonly marksByAge = new DeadlineHeap<DeletionMark>((a, b) => a.name < b.name);

  /** Locks that this entry has changed, whose queues may move before it ends. */
  readonly unsettled: Lock[] = [];
  changes = new Changes();
  /** Of the leases' sets of tickets. */
  readonly churn = new Churn();

  constructor(readonly observer: Observer) {}

  get wall(): number {
    return this.now + this.wallOffset;
  }

  /** When the leader must next write a stamp. Forgetting old things is in no hurry, and waits for any entry. */
  get nextDueAt(): number {
    const { leaseTimers, ticketTimers, shutters, quarantineEndsAt = Infinity } = this;
    return Math.min(leaseTimers.nextDueAt, ticketTimers.nextDueAt, shutters.nextDueAt, quarantineEndsAt);
  }

  addLock(name: string): Lock {
    // Were a lock of this name in a checkpoint, its removal would be among the changes.
    if (!this.changes.locks.has(name)) this.changes.newLocks.add(name);
    this.changes.locks.add(name);
    return this.linkLock(name, this.wall);
  }

  /** Enters a lock in the tables. Loading a checkpoint does only this. */
  linkLock(name: string, createTime: number): Lock {
    const lock = new Lock(name, toSeconds(createTime));
    this.locks.set(name, lock);
    this.locksInOrder.set(name, lock);
    return lock;
  }

  removeLock(lock: Lock): void {
    this.locks.delete(lock.name);
    this.locksInOrder.delete(lock.name);
    this.remembered.remove(lock);
    if (lock.shutter) this.shutters.remove(lock.shutter);
    this.changes.locks.add(lock.name);
  }

  /** Notes a change to a lock: for the next checkpoint, for its queue and for watchers. */
  record(type: EventType, lock: Lock, ticket?: Ticket): void {
    this.touch(lock);
    this.eventSeq += 1;
    this.observer.event(type, lock, ticket);
  }

  touch(lock: Lock): void {
    this.changes.locks.add(lock.name);
    if (this.unsettled.at(-1) !== lock) this.unsettled.push(lock);
  }
}
