import { easesLoad } from "../protocol/commands.js";
import { toError } from "../protocol/errors.js";
import { systemClock } from "../runtime/clock.js";
import { OVERLOADED } from "./load.js";

/** About 20 ms of work. It is counted rather than timed, since most of a request's work comes after an await. */
const REQUESTS_PER_TURN = 100;

/** A request of up to this size is parsed at once. */
export const SMALL_REQUEST_BYTES = 16 * 1024;

export const nextTurn = (): Promise<void> => new Promise((resolve) => systemClock.soon(resolve));

/**
 * Lets REST and unary gRPC requests start a few in each turn of the event loop. Thousands that arrive together would
 * otherwise be served in one, during which a leader sends no heartbeat.
 */
export class RequestThrottle {
  readonly #mostQueued: number;
  readonly #queue: (() => void)[] = [];
  #passed = 0;
  #lastLarge: Promise<void> = Promise.resolve();

  constructor(mostQueued: number) {
    this.#mostQueued = mostQueued;
  }

  /** Returns something to wait for, unless the request may start now. Releases and renewals always may. */
  enter(command: string): Promise<void> | undefined {
    if (easesLoad(command)) return undefined;
    if (this.#passed < REQUESTS_PER_TURN) return void this.#count(1);
    if (this.#queue.length >= this.#mostQueued) return Promise.reject(toError(OVERLOADED));
    return new Promise((resolve) => this.#queue.push(resolve));
  }

  /**
   * Resolves in the first of two turns of the event loop that no other large request has. Parsing one can take tens of
   * milliseconds, and so can validating it.
   */
  enterLarge(): Promise<void> {
    const first = this.#lastLarge.then(nextTurn);
    this.#lastLarge = first.then(nextTurn);
    return first;
  }

  #count(requests: number): void {
    if (this.#passed === 0) systemClock.soon(() => this.#beginTurn());
    this.#passed += requests;
  }

  #beginTurn(): void {
    this.#passed = 0;
    const next = this.#queue.splice(0, REQUESTS_PER_TURN);
    if (next.length > 0) this.#count(next.length);
    for (const start of next) start();
  }
}
