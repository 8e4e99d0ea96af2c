import type { Clock } from "../protocol/clock.js";

/** A TLS handshake and an HTTP/2 session take a millisecond or two. */
const STARTS_PER_TURN = 8;
const OVERDUE_STARTS_PER_TURN = 32;

/**
 * Starts a few new connections, or streams, in each turn of the event loop, in order. When another node dies, all of its
 * clients arrive at once. Each turn serves what those already here have sent, so their renewals never wait for that
 * crowd. If they did, they would ping as well, and the node would spend its time on reading what it cannot answer.
 *
 * Node accepts one connection in a turn. So while more keep arriving, none is started until there are a few: the turns
 * stay short meanwhile, and those few then share their first commit.
 */
export class Newcomers {
  private readonly queue: { readonly start: () => void; readonly overdueAt: number }[] = [];
  private arrivals = 0;

  constructor(
    private readonly clock: Pick<Clock, "soon" | "now">,
    /** Whether those already here have more work than a turn holds. Newcomers then get the least that they can. */
    private readonly isBusy: () => boolean,
    /** Those who have waited this long are no longer put last, since they too have leases to renew. */
    private readonly overdueMs = Infinity,
  ) {}

  admit(start: () => void): void {
    this.arrivals += 1;
    const overdueAt = this.clock.now() + this.overdueMs;
    if (this.queue.push({ start, overdueAt }) === 1) this.clock.soon(() => this.endTurn());
  }

  private endTurn(): void {
    const { queue, arrivals } = this;
    this.arrivals = 0;
    const mayWait = arrivals > 0 && queue.length < STARTS_PER_TURN;
    const isOverdue = this.clock.now() >= (queue[0]?.overdueAt ?? Infinity);
    const usually = mayWait ? 0 : this.isBusy() ? 1 : STARTS_PER_TURN;
    const starts = queue.splice(0, isOverdue ? OVERDUE_STARTS_PER_TURN : usually);
    if (queue.length > 0) this.clock.soon(() => this.endTurn());
    for (const { start } of starts) start();
  }
}
