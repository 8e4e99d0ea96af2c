// The things that the state is made of.
// Times named `…At` are on the lease clock; those named `…Time` are wall-clock milliseconds, for display alone.
import type { Refusal } from "../protocol/errors.js";
import type { Claim, GrantEnd, GrantResult, Mode } from "../protocol/replies.js";
import { assert } from "../runtime/assert.js";
import type { BusyMap } from "../runtime/busy-map.js";
import type { Scheduled } from "./collections/deadline-heap.js";
import { type Age, byAge, HolderSet } from "./collections/holder-set.js";
import { byId, OrderedSet } from "./collections/ordered-set.js";
import { SparseLock, SparseTicket } from "./sparse-fields.js";

/** What is said of an ending: by the holder, or by the admin who forced it. */
export interface EndReport {
  readonly result?: GrantResult | undefined;
  readonly detail?: string | undefined;
  readonly by?: string | undefined;
  readonly note?: string | undefined;
}

/** A grant that has ended. */
export interface Past {
  readonly id: number;
  readonly fence: number;
  readonly owner: string;
  readonly note: string;
  readonly mode: Mode;
  readonly resources: number;
  readonly claim: Claim | undefined;
  readonly acquireTime: number;
  readonly endTime: number;
  readonly end: GrantEnd;
  readonly priority: number;
  readonly serial: number | undefined;
  readonly report: EndReport | undefined;
}

/** Its work may be half done. */
export const endedBadly = ({ end, report }: Past): boolean => end !== "released" || report?.result === "failed";

/** Keeps a lock from being granted during its `lock_delay`, after a grant has expired. */
export interface LockDelay extends Scheduled {
  readonly lock: Lock;
}

/** The highest serial that a lock has granted. It is stored as it is, and replaced whole on a change. */
export interface SerialMark {
  readonly highest: number;
  /** An equal serial may follow, since its grant has `retry` and has not ended with `result=ok`. */
  readonly isOpen: boolean;
  /** While its grant lives. If that is cancelled, the earlier mark comes back. */
  readonly grant: { readonly id: number; readonly isConfirmed: boolean; readonly earlier: SerialMark | null } | null;
}

/** Holds back the grants under a prefix. A restore's quarantine is one that covers every name, and cannot be thawed. */
export interface Freeze extends Scheduled {
  readonly prefix: string;
  readonly isQuarantine: boolean;
  /** Infinity if nothing passes. */
  readonly minPriority: number;
  readonly note: string;
  readonly by: string | null;
  readonly sinceTime: number;
}

/** An entry of the audit trail. It is stored as it is. */
export interface AdminAct {
  /** The log index. */
  readonly id: number;
  readonly time: number;
  readonly action: string;
  /** What `name` is the name of. An action on the cluster may name a member. */
  readonly scope: "lock" | "prefix" | "cluster";
  readonly name: string | null;
  readonly by: string | null;
  readonly source: string | null;
  readonly note: string | null;
  readonly detail: string | null;
  /** For an action that takes place outside the log: the id of its request, until its outcome is recorded. */
  readonly pending: string | null;
}

/** What a command that names a claim is to match. */
export interface ClaimFilter {
  readonly scope: string;
  readonly holder: string | null;
  readonly version: number | null;
  readonly mode: Mode | null;
}

/** A command that ends many of a lock's grants, oldest first, and how far it has got. It is stored as it is. */
export interface Clearing {
  /** `force` ends every grant, `admin` those that are not paused, and `delete` the waiters and the lock as well. */
  readonly kind: "force" | "admin" | "claim" | "delete";
  /** Only grants with a lower fence are ended. */
  readonly fenceBelow: number;
  readonly claim: ClaimFilter | null;
  /** How many resources are still to be freed. */
  resources: number;
  /** The last grant that was looked at. */
  passed: Age;
  /** Who asked for it and why, from version 2. */
  readonly report?: EndReport;
}

/**
 * Work on a lock that one entry could not finish: a clearing, or just granting to its waiters. Chores take turns.
 * `dueAt` holds the log index of a chore's last turn instead of a time, so the one that has waited longest goes first.
 */
export interface Chore extends Scheduled {
  readonly lock: Lock;
  clearing: Clearing | undefined;
}

export class Lock extends SparseLock implements Scheduled {
  #holding: Ticket | HolderSet<Ticket> | undefined = undefined;
  /** Resources taken by exclusive grants. A lock with holders and none taken is held shared. */
  used = 0;
  /** The fence of the latest grant, or 0 before the first. */
  fence = 0;
  acquireSecond = 0;
  /** Its share of the state's size, without its tickets. */
  bytes = 0;

  constructor(
    readonly name: string,
    public createSecond: number,
  ) {
    super();
  }

  get holderCount(): number {
    return this.#holding instanceof HolderSet ? this.#holding.byAge.size : this.#holding ? 1 : 0;
  }

  get pausedCount(): number {
    return this.#holding instanceof HolderSet ? this.#holding.pausedCount : this.#holding?.pause ? 1 : 0;
  }

  get claimedCount(): number {
    return this.#holding instanceof HolderSet ? (this.#holding.claimed?.size ?? 0) : this.#holding?.claim ? 1 : 0;
  }

  get isBeingDeleted(): boolean {
    return this.chore?.clearing?.kind === "delete";
  }

  get isShared(): boolean {
    return this.used === 0 && this.#holding !== undefined;
  }

  get isInUse(): boolean {
    return (
      this.#holding !== undefined || this.queue !== undefined || this.delay !== undefined || this.chore !== undefined
    );
  }

  /** Whether it stays until it is deleted. */
  get isKept(): boolean {
    return this.settings.created || this.serial !== undefined || this.settings.keepHistory !== undefined;
  }

  get hasEndedBadly(): boolean {
    const last = this.history?.at(-1);
    return last !== undefined && endedBadly(last);
  }

  get available(): number {
    return this.isShared ? 0 : Math.max(0, this.settings.resources - this.used);
  }

  get oldestHolder(): Ticket | undefined {
    return this.#holding instanceof HolderSet ? this.#holding.byAge.first : this.#holding;
  }

  /** The oldest holder whose work is not over. Only so many are looked at, and one beyond them counts as working. */
  get workingHolder(): Ticket | undefined {
    let passed = 0;
    for (const holder of this.holders()) if (!holder.isFinished || ++passed > 1000) return holder;
    return undefined;
  }

  /** Oldest grant first. They must not change while this is walked. */
  holders(): Iterable<Ticket> {
    return this.#holding instanceof HolderSet ? this.#holding.byAge : this.#holding ? [this.#holding] : [];
  }

  claimedHolders(): Iterable<Ticket> {
    if (this.#holding instanceof HolderSet) return this.#holding.claimed ?? [];
    return this.#holding?.claim ? [this.#holding] : [];
  }

  oldestHolders(count: number): Ticket[] {
    const oldest: Ticket[] = [];
    for (const holder of this.holders()) {
      if (oldest.length >= count) break;
      oldest.push(holder);
    }
    return oldest;
  }

  holderAfter(age: Age): Ticket | undefined {
    if (this.#holding instanceof HolderSet) return this.#holding.byAge.after(age);
    return this.#holding && byAge(this.#holding, age) > 0 ? this.#holding : undefined;
  }

  /** The holder with the lowest id that is at least this one. */
  holderFromId(id: number): Ticket | undefined {
    if (this.#holding instanceof HolderSet) return this.#holding.byId.after({ id: id - 1 });
    return this.#holding && this.#holding.id >= id ? this.#holding : undefined;
  }

  addHolder(ticket: Ticket): void {
    if (this.#holding instanceof Ticket) {
      const first = this.#holding;
      (this.#holding = new HolderSet()).add(first);
    }
    if (this.#holding) this.#holding.add(ticket);
    else this.#holding = ticket;
  }

  removeHolder(ticket: Ticket): void {
    if (this.#holding instanceof HolderSet) {
      this.#holding.delete(ticket);
      if (this.#holding.byAge.size === 1) this.#holding = this.#holding.byAge.first;
    } else {
      assert(this.#holding === ticket, "only a holder can leave a lock");
      this.#holding = undefined;
    }
  }

  /** Call when one of its holders is paused or resumed. */
  countPause(change: 1 | -1): void {
    if (this.#holding instanceof HolderSet) this.#holding.pausedCount += change;
  }
}

/** A lifetime that does not depend on a lease. Either may be Infinity. */
export interface Lifetime {
  readonly ttlMs: number;
  readonly untilAt: number;
}

/** What a paused grant needs to resume: the lease that it was on, if any, and the time that it will have left. */
export interface Pause {
  readonly lease: string | null;
  readonly ttlMs: number;
}

/** The scope of the claim that `as` makes. No caller can name it, since a scope must not be empty. */
export const PUBLIC_SCOPE = "";

export const publicNameOf = (claim: Claim | undefined): string | undefined =>
  claim?.scope === PUBLIC_SCOPE ? claim.holder : undefined;

/** What an acquire says of who goes next, if it says anything. It is stored as it is. */
export interface Turn {
  readonly priority: number;
  readonly supersede: boolean;
  readonly serial: number | null;
  readonly retry: boolean;
  /** With `as`: the `until` that was asked for, to compare with that of a later request. */
  readonly until: number | null;
  /** With `as`: the grant has been given to a second request, so the first can no longer take it back. */
  readonly isAskedAgain: boolean;
}

type LockList = readonly [Lock, ...Lock[]];

/** One acquire: first a waiter, perhaps, and then a grant. */
export class Ticket extends SparseTicket implements Scheduled {
  status: "waiting" | "held" | "ended" = "waiting";
  readonly #locks: Lock | LockList;
  lease: Lease | undefined = undefined;
  /** The ticket's own TTL or end time. A grant with both this and a lease has not been confirmed by its caller yet. */
  lifetime: Lifetime | undefined = undefined;
  fence = 0;
  previous: Past | undefined = undefined;
  /** When its wait or its own lifetime runs out. */
  dueAt = Infinity;
  heapIndex = -1;
  /** Whether a checkpoint holds it. Most tickets end before the next one, and never reach the disk. */
  stored = false;
  /** Its share of the state's size. */
  bytes = 0;

  constructor(
    /** The index of its acquire. */
    readonly id: number,
    readonly token: string,
    locks: LockList,
    readonly owner: string,
    /** 0 for a shared grant. */
    public resources: number,
    /** When it was queued, and then when it was granted. */
    public sinceTime: number,
  ) {
    super();
    this.#locks = locks.length === 1 ? locks[0] : locks;
  }

  /** A list of one would add a third to a ticket's size, so it is made when it is asked for. */
  get locks(): LockList {
    return this.#locks instanceof Lock ? [this.#locks] : this.#locks;
  }

  get mode(): Mode {
    return this.resources === 0 ? "shared" : "exclusive";
  }

  get priority(): number {
    return this.turn?.priority ?? 0;
  }

  get serial(): number | undefined {
    return this.turn?.serial ?? undefined;
  }

  get isEntangled(): boolean {
    return this.locks.length > 1 || this.holding !== undefined;
  }

  get publicName(): string | undefined {
    return publicNameOf(this.claim);
  }
}

export class Lease implements Scheduled {
  readonly tickets = new OrderedSet<Ticket>(byId);
  /** Its client has closed it, so its grants count as released. */
  closed = false;
  dueAt = Infinity;
  heapIndex = -1;

  constructor(
    readonly id: string,
    readonly ttlMs: number,
  ) {}
}

/** What a command did, in a form small enough to remember for a retry. Its reply is made from this and the state. */
export type Outcome =
  | { readonly error: Refusal }
  | { readonly error?: undefined; readonly changed: boolean; readonly token?: string; readonly client?: string };

export interface Client extends Scheduled {
  readonly id: string;
  floor: number;
  readonly outcomes: BusyMap<number, Outcome>;
  outcomeBytes: number;
  /** The pages by number. Undefined, with all outcomes in one record, until it is heard from under version 2. */
  pages: Map<number, OutcomePage> | undefined;
}

/** A run of a client's outcomes that is stored apart, so that a new outcome does not rewrite all the others. */
export interface OutcomePage {
  readonly client: Client;
  readonly number: number;
  /** Whether a checkpoint holds it. */
  stored: boolean;
}

export interface KeyedOutcome extends Scheduled {
  readonly key: string;
  /** A digest of the caller and the request. */
  readonly fingerprint: string;
  outcome: Outcome;
}

/** Records that a name was deleted. `dueAt` holds the log index of the delete, so the oldest mark is dropped first. */
export interface DeletionMark extends Scheduled {
  readonly name: string;
}
