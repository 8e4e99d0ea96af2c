import type { Clock } from "../runtime/clock.js";
import type { Transport } from "./transport.js";

/** With fewer clients than this on a node, the others can do all their TLS handshakes well within a lease. */
const LEAST_CROWD = 200;
/** If a node's client count changes by more than this between renewals, clients are moving, as in a rolling restart. */
const CHANGING_SHARE = 0.02;
const CALM_MS = 30_000;
const SPREAD_MS_PER_CLIENT = 30;

type StandbyTransport = Pick<Transport, "needsStandby" | "standBy" | "checkStandby">;

/**
 * Decides when a client of a crowded node connects to its next node ahead of need. A TLS handshake costs as much as
 * dozens of renewals, and those of a whole node's clients together could outlast their leases.
 */
export class Standby {
  readonly #clock: Clock;
  readonly #transport: StandbyTransport;
  readonly #random: () => number;
  /**
   * When to make the next standby connection. The first is made at once, since clients start at different times. Later
   * ones replace connections that many clients lost together, so they are spread out.
   */
  #dueAt: number | undefined = -Infinity;
  #clients = 0;
  /** The endpoint of the latest standby connection. */
  endpoint: string | undefined;

  constructor(clock: Clock, transport: StandbyTransport, random: () => number) {
    this.#clock = clock;
    this.#transport = transport;
    this.#random = random;
  }

  /** Call whenever the client's node has answered while only renewals are outstanding. */
  review(nextEndpoint: string, clients: number): void {
    const isChanging = Math.abs(clients - this.#clients) > clients * CHANGING_SHARE;
    this.#clients = clients;
    if (isChanging && this.#dueAt !== -Infinity) this.postpone();
    if (clients < LEAST_CROWD) return;
    const now = this.#clock.now();
    this.#transport.checkStandby?.(nextEndpoint, now);
    if (!this.#transport.needsStandby?.(nextEndpoint)) return;
    this.#dueAt ??= now + CALM_MS + this.#random() * SPREAD_MS_PER_CLIENT * clients;
    if (now < this.#dueAt) return;
    this.#dueAt = undefined;
    this.endpoint = nextEndpoint;
    this.#transport.standBy?.(nextEndpoint);
  }

  /** A node has failed, so the others have enough to do for now. */
  postpone(): void {
    this.#dueAt = undefined;
  }
}
