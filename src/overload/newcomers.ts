import type { Clock } from "../runtime/clock.js";

/** A TLS handshake and an HTTP/2 session take a millisecond or two. */
const STARTS_PER_TURN = 8;
const OVERDUE_STARTS_PER_TURN = 32;

interface Newcomer {
  readonly start: () => void;
  readonly overdueAt: number;
}

/**
 * Starts a few new connections, or streams, in each turn of the event loop. When another node dies, all of its
 * clients arrive at once. Each turn serves what those already here have sent, so their renewals never wait for that
 * crowd. If they did, they would ping as well, and the node would spend its time on reading what it cannot answer.
 *
 * Node accepts one connection in a turn. So while more keep arriving, none is started until there are a few: the turns
 * stay short meanwhile, and those few then share their first commit.
 */
export class Newcomers {
  readonly #clock: Pick<Clock, "soon" | "now">;
  /** Whether those already here have more work than a turn holds. Newcomers then get the least that they can. */
  readonly #isBusy: () => boolean;
  /** Those who have waited this long are no longer put last, since they too have leases to renew. */
  readonly #overdueMs: number;
  /** Those of one source start in order, and the sources take turns. */
  readonly #queues = new Map<unknown, Newcomer[]>();
  #waiting = 0;
  #arrivals = 0;

  constructor(clock: Pick<Clock, "soon" | "now">, isBusy: () => boolean, overdueMs = Infinity) {
    this.#clock = clock;
    this.#isBusy = isBusy;
    this.#overdueMs = overdueMs;
  }

  admit(start: () => void, source: unknown = start): void {
    const queue = this.#queues.get(source) ?? [];
    this.#queues.set(source, queue);
    queue.push({ start, overdueAt: this.#clock.now() + this.#overdueMs });
    this.#arrivals += 1;
    if (this.#waiting++ === 0) this.#clock.soon(() => this.#endTurn());
  }

  #endTurn(): void {
    const mayWait = this.#arrivals > 0 && this.#waiting < STARTS_PER_TURN;
    this.#arrivals = 0;
    const [first] = this.#queues.values();
    const isOverdue = this.#clock.now() >= (first?.[0]?.overdueAt ?? Infinity);
    const usually = mayWait ? 0 : this.#isBusy() ? 1 : STARTS_PER_TURN;
    const starts = this.#take(isOverdue ? OVERDUE_STARTS_PER_TURN : usually);
    if (this.#waiting > 0) this.#clock.soon(() => this.#endTurn());
    for (const { start } of starts) start();
  }

  #take(count: number): Newcomer[] {
    const taken: Newcomer[] = [];
    // A source that is put back comes round again in this same loop.
    for (const [source, queue] of this.#queues) {
      if (taken.length === count) break;
      taken.push(...queue.splice(0, 1));
      this.#queues.delete(source);
      if (queue.length > 0) this.#queues.set(source, queue);
    }
    this.#waiting -= taken.length;
    return taken;
  }
}
