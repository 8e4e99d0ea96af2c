import type { Lane } from "../overload/time-slicer.js";
import type { CleatError } from "../protocol/errors.js";
import type { EventType, LockEvent, Mode } from "../protocol/replies.js";
import { Alarm } from "../runtime/alarm.js";
import type { Clock } from "../runtime/clock.js";
import type { EndReport, Ticket, Turn } from "../statemachine/model.js";
import type { State } from "../statemachine/state.js";
import { formatTime } from "../statemachine/views.js";

export interface EventSink {
  /** False means full: nothing more is sent until `resume`. */
  send(events: LockEvent[]): boolean;
  fail(error: CleatError): void;
}

export interface Watch {
  readonly resume: () => void;
  readonly close: () => void;
}

interface Watcher {
  /** All events up to this one have been sent or passed over. */
  cursor: number;
  isFull: boolean;
  isSignOfLifeDue: boolean;
  readonly matches: EventFilter;
  readonly sink: EventSink;
}

/** A slot of the ring. Slots are written over, so that a node which nobody watches makes no garbage. */
interface Slot {
  type: EventType;
  name: string;
  time: number;
  id: number;
  owner: string | null;
  mode: Mode | null;
  fence: number;
  turn: Turn | undefined;
  as: string | undefined;
  report: EndReport | undefined;
}

const EMPTY_SLOT: Readonly<Slot> = {
  type: "ready",
  name: "",
  time: 0.5,
  id: 0,
  owner: null,
  mode: null,
  fence: 0,
  turn: undefined,
  as: undefined,
  report: undefined,
};

/** Says whether a watcher wants the events of a lock, or those of a freeze's prefix. */
export type EventFilter = (name: string, isPrefix: boolean) => boolean;

const EVENTS_PER_SEND = 512;
const EVENTS_EXAMINED_PER_SEND = 4 * EVENTS_PER_SEND;
/** Lets a watcher tell a quiet cluster from a dead connection, and keeps its place current. */
const SIGN_OF_LIFE_MS = 1000;

/** The latest events, in a ring that each watcher reads at its own pace. One that falls off the end gets a `gap`. */
export class EventLog {
  readonly #clock: Clock;
  readonly #lane: Lane;
  readonly #capacity: number;
  /** A node that hears no leader gives no sign of life, so that its watchers move on. */
  readonly #isCurrent: () => boolean;
  readonly #ring: Slot[] = [];
  readonly #watchers = new Set<Watcher>();
  /** The watchers that have something to be sent, in the order of their turns. */
  readonly #due = new Set<Watcher>();
  /** The ring holds the events after `floor`, up to `last`. */
  #floor = 0;
  #last = 0;
  #isDeliveryDue = false;
  readonly #pulse: Alarm;

  constructor(clock: Clock, lane: Lane, capacity: number, isCurrent: () => boolean) {
    this.#clock = clock;
    this.#lane = lane;
    this.#capacity = capacity;
    this.#isCurrent = isCurrent;
    this.#pulse = new Alarm(clock, () => this.#giveSignsOfLife());
  }

  get watcherCount(): number {
    return this.#watchers.size;
  }

  append(state: State, type: EventType, subject: { readonly name: string }, ticket?: Ticket, report?: EndReport): void {
    this.#last = state.eventSeq;
    this.#floor = Math.max(this.#floor, this.#last - this.#capacity);
    const slot = (this.#ring[this.#last % this.#capacity] ??= { ...EMPTY_SLOT });
    slot.type = type;
    slot.name = subject.name;
    slot.time = state.wall;
    slot.id = ticket?.id ?? 0;
    slot.owner = ticket?.owner ?? null;
    slot.mode = ticket?.mode ?? null;
    slot.fence = ticket?.fence ?? 0;
    slot.turn = ticket?.turn;
    slot.as = ticket?.publicName;
    slot.report = report;
    if (this.#watchers.size > 0) this.#deliverSoon();
  }

  /** The state was replaced by a snapshot, which has no events. */
  restartAt(seq: number): void {
    this.#floor = this.#last = seq;
    // A state that replaces one that differed may have had fewer events.
    for (const watcher of this.#watchers) if (watcher.cursor > seq) watcher.cursor = -1;
    this.#deliverSoon();
  }

  /** The caller has made sure that this node is up to date, so an `after` beyond its events is of another history. */
  watch(after: number | undefined, matches: EventFilter, sink: EventSink): Watch {
    const watcher: Watcher = { cursor: after ?? this.#last, isFull: false, isSignOfLifeDue: false, matches, sink };
    const isForeign = watcher.cursor > this.#last;
    if (isForeign) watcher.cursor = this.#last;
    this.#watchers.add(watcher);
    watcher.isFull = !sink.send([this.#marker(isForeign ? "gap" : "ready", watcher.cursor)]);
    this.#deliverSoon();
    this.#pulse.ringWithin(SIGN_OF_LIFE_MS);
    return {
      resume: () => {
        watcher.isFull = false;
        this.#deliverSoon();
      },
      close: () => void this.#watchers.delete(watcher),
    };
  }

  close(error: CleatError): void {
    this.#pulse.stop();
    for (const watcher of this.#watchers) watcher.sink.fail(error);
    this.#watchers.clear();
  }

  #deliverSoon(): void {
    if (this.#isDeliveryDue) return;
    this.#isDeliveryDue = true;
    this.#lane.defer(() => {
      this.#isDeliveryDue = false;
      for (const watcher of this.#watchers) if (this.#isOwed(watcher)) this.#due.add(watcher);
      for (const watcher of this.#due) {
        if (!this.#lane.hasTime) return this.#deliverSoon();
        this.#due.delete(watcher);
        if (this.#isOwed(watcher)) this.#sendOnce(watcher);
        if (this.#isOwed(watcher)) this.#due.add(watcher);
      }
    });
  }

  #isOwed(watcher: Watcher): boolean {
    return !watcher.isFull && (watcher.cursor < this.#last || watcher.isSignOfLifeDue) && this.#watchers.has(watcher);
  }

  #sendOnce(watcher: Watcher): void {
    const events: LockEvent[] = [];
    if (watcher.cursor < this.#floor) events.push(this.#marker("gap", (watcher.cursor = this.#floor)));
    const end = Math.min(this.#last, watcher.cursor + EVENTS_EXAMINED_PER_SEND);
    while (watcher.cursor < end && events.length < EVENTS_PER_SEND) {
      const seq = (watcher.cursor += 1);
      const slot = this.#ring[seq % this.#capacity];
      if (slot && watcher.matches(slot.name, slot.type === "frozen" || slot.type === "thawed"))
        events.push(eventOf(seq, slot));
    }
    if (watcher.isSignOfLifeDue) events.push(this.#marker("ready", watcher.cursor));
    watcher.isSignOfLifeDue = false;
    if (events.length > 0) watcher.isFull = !watcher.sink.send(events);
  }

  #giveSignsOfLife(): void {
    for (const watcher of this.#isCurrent() ? this.#watchers : []) watcher.isSignOfLifeDue = !watcher.isFull;
    if (this.#watchers.size === 0) return;
    this.#deliverSoon();
    this.#pulse.ringWithin(SIGN_OF_LIFE_MS);
  }

  #marker(type: "ready" | "gap", seq: number): LockEvent {
    return eventOf(seq, { ...EMPTY_SLOT, type, time: Math.floor(this.#clock.wall()) });
  }
}

function eventOf(seq: number, { type, name, time, id, owner, mode, fence, turn, as, report }: Slot): LockEvent {
  return {
    seq,
    type,
    name,
    at: formatTime(time),
    id: id || null,
    owner,
    mode,
    fence: fence || null,
    priority: id ? (turn?.priority ?? 0) : null,
    serial: turn?.serial ?? null,
    as: as ?? null,
    result: report?.result ?? null,
    detail: report?.detail ?? null,
    by: report?.by ?? null,
    note: report?.note ?? null,
  };
}
