// The fields that a plain lock or ticket does not use. A node may hold a million of each, so these lie in a second object,
// which is made only once one of them is set. That halves the size of both.
import type { Claim } from "../protocol/replies.js";
import type { SlotSet } from "./collections/slot-set.js";
import type { WaitQueue } from "./collections/wait-queue.js";
import { DEFAULT_SETTINGS, type Settings } from "./lock-settings.js";
import type { Chore, LockDelay, Past, Pause, SerialMark, Ticket, Turn } from "./model.js";

class LockExtras {
  settings = DEFAULT_SETTINGS;
  takenSlots: SlotSet | undefined = undefined;
  queue: WaitQueue<Ticket> | undefined = undefined;
  delay: LockDelay | undefined = undefined;
  chore: Chore | undefined = undefined;
  history: Past[] | undefined = undefined;
  lastRelease: Past | undefined = undefined;
  lastSuccess: Past | undefined = undefined;
  serial: SerialMark | undefined = undefined;
  dueAt = Infinity;
  heapIndex = -1;
}

// prettier-ignore
export class SparseLock {
  #extras: LockExtras | undefined = undefined;

  get settings(): Settings { return this.#extras?.settings ?? DEFAULT_SETTINGS; }
  set settings(to) { if (to !== this.settings) (this.#extras ??= new LockExtras()).settings = to; }

  /** The slots taken, other than by grants whose only slot is 0 on a lock of one resource. */
  get takenSlots(): SlotSet | undefined { return this.#extras?.takenSlots; }
  set takenSlots(to) { if (to !== this.takenSlots) (this.#extras ??= new LockExtras()).takenSlots = to; }

  /** Undefined when nobody waits. */
  get queue(): WaitQueue<Ticket> | undefined { return this.#extras?.queue; }
  set queue(to) { if (to !== this.queue) (this.#extras ??= new LockExtras()).queue = to; }

  get delay(): LockDelay | undefined { return this.#extras?.delay; }
  set delay(to) { if (to !== this.delay) (this.#extras ??= new LockExtras()).delay = to; }

  get chore(): Chore | undefined { return this.#extras?.chore; }
  set chore(to) { if (to !== this.chore) (this.#extras ??= new LockExtras()).chore = to; }

  /** Oldest first. It always has the last ending, even if `keep_history` is 0. */
  get history(): Past[] | undefined { return this.#extras?.history; }
  set history(to) { if (to !== this.history) (this.#extras ??= new LockExtras()).history = to; }

  get lastRelease(): Past | undefined { return this.#extras?.lastRelease; }
  set lastRelease(to) { if (to !== this.lastRelease) (this.#extras ??= new LockExtras()).lastRelease = to; }

  get lastSuccess(): Past | undefined { return this.#extras?.lastSuccess; }
  set lastSuccess(to) { if (to !== this.lastSuccess) (this.#extras ??= new LockExtras()).lastSuccess = to; }

  get serial(): SerialMark | undefined { return this.#extras?.serial; }
  set serial(to) { if (to !== this.serial) (this.#extras ??= new LockExtras()).serial = to; }

  /** When the lock will be forgotten, if it is idle and nothing keeps it. */
  get dueAt(): number { return this.#extras?.dueAt ?? Infinity; }
  set dueAt(to) { if (to !== this.dueAt) (this.#extras ??= new LockExtras()).dueAt = to; }

  get heapIndex(): number { return this.#extras?.heapIndex ?? -1; }
  set heapIndex(to) { if (to !== this.heapIndex) (this.#extras ??= new LockExtras()).heapIndex = to; }
}

class TicketExtras {
  note = "";
  claim: Claim | undefined = undefined;
  turn: Turn | undefined = undefined;
  holding: readonly number[] | undefined = undefined;
  key: string | undefined = undefined;
  slots: readonly (readonly number[])[] | undefined = undefined;
  capAt: number | undefined = undefined;
  pause: Pause | undefined = undefined;
  isFinished = false;
}

// prettier-ignore
export class SparseTicket {
  #extras: TicketExtras | undefined = undefined;

  get note(): string { return this.#extras?.note ?? ""; }
  set note(to) { if (to !== this.note) (this.#extras ??= new TicketExtras()).note = to; }

  get claim(): Claim | undefined { return this.#extras?.claim; }
  set claim(to) { if (to !== this.claim) (this.#extras ??= new TicketExtras()).claim = to; }

  get turn(): Turn | undefined { return this.#extras?.turn; }
  set turn(to) { if (to !== this.turn) (this.#extras ??= new TicketExtras()).turn = to; }

  /** Ids of the grants that its caller holds while it waits. */
  get holding(): readonly number[] | undefined { return this.#extras?.holding; }
  set holding(to) { if (to !== this.holding) (this.#extras ??= new TicketExtras()).holding = to; }

  /** The idempotency key that it waits under. */
  get key(): string | undefined { return this.#extras?.key; }
  set key(to) { if (to !== this.key) (this.#extras ??= new TicketExtras()).key = to; }

  /** The slots held on each of its locks. Undefined for a shared grant, and when every lock has only one resource. */
  get slots(): readonly (readonly number[])[] | undefined { return this.#extras?.slots; }
  set slots(to) { if (to !== this.slots) (this.#extras ??= new TicketExtras()).slots = to; }

  /** Where `max_hold` ends it. */
  get capAt(): number | undefined { return this.#extras?.capAt; }
  set capAt(to) { if (to !== this.capAt) (this.#extras ??= new TicketExtras()).capAt = to; }

  get pause(): Pause | undefined { return this.#extras?.pause; }
  set pause(to) { if (to !== this.pause) (this.#extras ??= new TicketExtras()).pause = to; }

  /** It was released with `keep_for`. Its ending is in the history already, and it stays only to keep others out. */
  get isFinished(): boolean { return this.#extras?.isFinished ?? false; }
  set isFinished(to) { if (to !== this.isFinished) (this.#extras ??= new TicketExtras()).isFinished = to; }
}
