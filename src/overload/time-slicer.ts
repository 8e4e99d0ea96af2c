import type { Clock } from "../runtime/clock.js";

/** Small against the election timeout, and large against the work that an ordinary turn brings. */
const SLICE_MS = 12;
const LONGEST_SLICE_MS = 100;
/** Work that cannot be put off, such as reading sockets, may take this much of a turn before slices grow to match it. */
const USUAL_OTHER_WORK_MS = 20;
/** A turn reads from 1,024 sockets at most, and a ping on each takes two steps. */
const HURRIED_STEPS_PER_TURN = 2048;

/** One kind of work, which is done first come, first served. */
export class Lane {
  readonly #slicer: TimeSlicer;
  #queue: (() => void)[] = [];

  constructor(slicer: TimeSlicer) {
    this.#slicer = slicer;
  }

  /** Whether new work may start now. If not, it is to be deferred. */
  get isFree(): boolean {
    return this.#queue.length === 0 && this.#slicer.hasTime;
  }

  get hasBacklog(): boolean {
    return this.#queue.length > 0;
  }

  /** Whether work that has started may go on. */
  get hasTime(): boolean {
    return this.#slicer.hasTime;
  }

  get sliceMs(): number {
    return this.#slicer.sliceMs;
  }

  /** Runs the task in a later slice, after those that were deferred before it. */
  defer(task: () => void): void {
    this.#queue.push(task);
    this.#slicer.beginSlice();
  }

  runDeferred(): void {
    const due = this.#queue.length;
    let done = 0;
    while (done < due && this.#slicer.hasTime) this.#queue[done++]?.();
    if (done > 0) this.#queue = this.#queue.slice(done);
  }
}

/**
 * Shares out the event loop. All work whose amount is up to callers shares one slice of each turn, so that heartbeats
 * and the log get their turn however much is asked for, and a slice overruns by one piece of work at most. The lanes
 * take turns at going first.
 *
 * A crowd's messages can make every turn long by being read at all. With short slices the node would then read and
 * hardly answer, and the crowd would ping it for being slow. So slices grow until they get about half of the time.
 */
export class TimeSlicer {
  /** Taking in callers' requests, applying the log, and sending callers what they are due. */
  readonly input = new Lane(this);
  readonly applying = new Lane(this);
  readonly output = new Lane(this);
  readonly #lanes = [this.output, this.applying, this.input];
  #sliceEndsAt: number | undefined;
  sliceMs = SLICE_MS;
  /** The length of the last turn that followed a full slice, and so had no sliced work in it. */
  #otherWorkMs = 0;
  #hurriedSteps = 0;

  constructor(readonly clock: Clock) {}

  get hasTime(): boolean {
    if (this.#sliceEndsAt !== undefined) return this.clock.now() < this.#sliceEndsAt;
    this.beginSlice();
    return true;
  }

  get hasBacklog(): boolean {
    return this.#lanes.some((lane) => lane.hasBacklog);
  }

  /** Whether a tiny step, such as taking in or answering a ping, may go ahead of the lanes. Asking counts as taking it. */
  mayHurry(): boolean {
    if (this.#hurriedSteps++ === 0) this.clock.soon(() => (this.#hurriedSteps = 0));
    return this.#hurriedSteps <= HURRIED_STEPS_PER_TURN;
  }

  /** Does nothing while a slice is under way. */
  beginSlice(): void {
    if (this.#sliceEndsAt !== undefined) return;
    this.#sliceEndsAt = this.clock.now() + this.sliceMs;
    this.clock.soon(() => (this.hasTime ? this.#endSlice(0) : this.#sitOutTurn()));
  }

  /** The end of a turn comes before its timers, so a slice that was used up is followed by one turn without any. */
  #sitOutTurn(): void {
    const beganAt = this.clock.now();
    this.clock.soon(() => this.#endSlice(this.clock.now() - beganAt));
  }

  #endSlice(otherWorkMs: number): void {
    // One long turn may be a garbage collection, which should not be followed by a long slice.
    const excessMs = Math.min(otherWorkMs, this.#otherWorkMs) - USUAL_OTHER_WORK_MS;
    this.#otherWorkMs = otherWorkMs;
    this.sliceMs = Math.min(Math.max(2 * excessMs, SLICE_MS), LONGEST_SLICE_MS);
    this.#sliceEndsAt = undefined;
    for (const lane of this.#lanes) lane.runDeferred();
    if (this.#sliceEndsAt !== undefined) this.#lanes.push(...this.#lanes.splice(0, 1));
  }
}
