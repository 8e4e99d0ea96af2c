import { EventEmitter } from "node:events";
import { Agenda } from "./agenda.js";
import { Random } from "./random.js";

/** Far more than any run needs, so that a storm or a loop that takes no time fails rather than hangs. */
const MOST_EVENTS = 400_000;
const POLL_MS = 40;
const resolved = Promise.resolve();

/** True time, and all that happens in it. The parts report here what they do, and the checkers listen. */
export class World extends EventEmitter {
  now = 0;
  /** How often each thing happened. */
  counts = {};
  /** The first broken promise, which ends the run. */
  violation = undefined;
  /** A hash of when each event ran. Two runs that agree on it took the same course. */
  fingerprint = 0;
  #agenda = new Agenda();
  #events = 0;
  #isOver = false;

  /** `trace` takes a line for each thing that happens. Use it as `world.trace?.(…)`, which is free when off. */
  constructor(seed, trace) {
    super();
    // Each checker listens.
    this.setMaxListeners(0);
    this.random = new Random(seed);
    this.trace = trace && ((text) => trace(`${this.now.toFixed(2).padStart(9)} ${text}`));
  }

  /** An event that belongs to a process waits while that is paused, and dies with it. */
  after(delayMs, action, process = undefined, isTimer = false) {
    const event = { time: this.now + delayMs, order: 0, action, process, isTimer };
    this.#agenda.add(event);
    return event;
  }

  /** Takes back an event that a pause had held up. */
  readmit(event) {
    event.time = this.now;
    this.#agenda.add(event);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Resolves to whether the condition came true in time. */
  async until(isTrue, timeoutMs) {
    const deadline = this.now + timeoutMs;
    while (!isTrue()) {
      if (this.now >= deadline) return false;
      await this.sleep(POLL_MS);
    }
    return true;
  }

  count(what) {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  /** It does not throw, since the code under test might catch that. */
  fail(checker, message) {
    this.trace?.(`VIOLATION ${checker}: ${message}`);
    this.violation ??= { checker, message, atMs: Math.round(this.now) };
    this.#isOver = true;
  }

  crashed = (error) => this.fail("no-crash", error?.stack ?? String(error));

  /** Runs events until the story has ended or a promise is broken. */
  async run(story) {
    process.on("unhandledRejection", this.crashed);
    story().then(() => (this.#isOver = true), this.crashed);
    await new Promise((resolve) => this.#loop(resolve));
    // Node reports unhandled rejections only once the loop lets go.
    await new Promise(setImmediate);
    process.off("unhandledRejection", this.crashed);
    this.counts.events = this.#events;
  }

  /** A tick that is queued from a microtask runs once no microtask is left, and costs far less than a macrotask. */
  #loop(done) {
    let last;
    const queueStep = () => process.nextTick(step);
    const step = () => {
      try {
        if (last?.isAlive) last.afterEvent?.();
        if (this.#isOver) return done();
        last = this.#runNext();
      } catch (error) {
        last = undefined;
        this.crashed(error);
      }
      resolved.then(queueStep);
    };
    resolved.then(queueStep);
  }

  #runNext() {
    for (;;) {
      const event = this.#agenda.take();
      if (!event) return this.fail("progress", "Nothing is left to happen, and the story has not ended.");
      const { action, process } = event;
      if (!action || process?.isAlive === false) continue;
      if (process?.heldUp) {
        process.heldUp.push(event);
        continue;
      }
      if (++this.#events > MOST_EVENTS) return this.fail("progress", `The run has taken ${MOST_EVENTS} events.`);
      this.now = event.time;
      this.fingerprint = (Math.imul(this.fingerprint, 31) + Math.floor(event.time * 1000)) | 0;
      action();
      return process;
    }
  }
}
