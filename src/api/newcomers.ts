import type { Clock } from "../protocol/clock.js";

/** A TLS handshake and an HTTP/2 session take a millisecond or two. */
const STARTS_PER_TURN = 8;

/**
 * Starts a few new connections, or streams, in each turn of the event loop, in order. When another node dies, all of its
 * clients arrive at once. Each turn serves what those already here have sent, so their renewals never wait for that
 * crowd. If they did, they would ping as well, and the node would spend its time on reading what it cannot answer.
 *
 * Node accepts one connection in a turn. So while more keep arriving, none is started until there are a few: the turns
 * stay short meanwhile, and those few then share their first commit.
 */
export class Newcomers {
  private readonly queue: (() => void)[] = [];
  private arrivals = 0;

  constructor(
    private readonly clock: Pick<Clock, "soon">,
    /** Whether those already here have more work than a turn holds. Newcomers then get the least that they can. */
    private readonly isBusy: () => boolean,
  ) {}

  admit(start: () => void): void {
    this.arrivals += 1;
    if (this.queue.push(start) === 1) this.clock.soon(() => this.endTurn());
  }

  private endTurn(): void {
    const { queue, arrivals } = this;
    this.arrivals = 0;
    const mayWait = arrivals > 0 && queue.length < STARTS_PER_TURN;
    const starts = queue.splice(0, mayWait ? 0 : this.isBusy() ? 1 : STARTS_PER_TURN);
    if (queue.length > 0) this.clock.soon(() => this.endTurn());
    for (const start of starts) start();
  }
}
