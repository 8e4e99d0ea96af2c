// How long a client waits for a node before it tries another, and how long before it dials again.
import type { Expectation } from "../session/channel.js";

/** A node answers a ping at once, and so shows that it is alive while a call is slow. */
const PING_AFTER_MS = 200;
/** Longer than the gap between two renewals of a default lease, which therefore serve as the pings. */
const IDLE_PING_AFTER_MS = 3000;
const LEAST_PATIENCE_MS = 400;
const MOST_PATIENCE_MS = 4000;
/** A new connection with TLS takes three round trips to its first answer. */
const ROUND_TRIPS = 4;
/** Longer than an election. */
const LEADERLESS_MS = 800;
/** About what a node spends on a new connection with TLS, on a slow machine. */
const SPREAD_MS_PER_CLIENT = 2;
const LONGEST_BACKOFF_MS = 400;

/**
 * The timeouts adapt to the round trips that this client has seen, and to the number of clients on its node, its crowd.
 * A crowd sees its node fail all at once, so each client adds a random part of the spread, which is the time that the
 * other nodes need to accept them all. A client whose caller is waiting for an answer adds none.
 */
export class Patience {
  readonly #ttlMs: number;
  readonly #endpointCount: number;
  readonly #random: () => number;
  #roundTripMs = 0;
  #spreadMs = 0;

  constructor(ttlMs: number, endpointCount: number, random: () => number) {
    this.#ttlMs = ttlMs;
    this.#endpointCount = endpointCount;
    this.#random = random;
  }

  /** The estimate rises at once and decays over a few answers. Its cap leaves time to renew the lease elsewhere. */
  sawRoundTrip(ms: number): void {
    this.#roundTripMs = Math.min(Math.max(ms, (this.#roundTripMs + ms) / 2), this.#ttlMs / 40);
  }

  /** An answer came before a ping was needed, so the node may be quicker than was thought. */
  sawAnswer(): void {
    this.#roundTripMs *= 0.9;
  }

  /** The spread is a small part of the lease, most of which must be left for the renewal itself. */
  sawCrowd(clients: number): void {
    this.#spreadMs = Math.min(SPREAD_MS_PER_CLIENT * clients, this.#ttlMs / 8);
  }

  /**
   * The silence after which a node is pinged. A client in a crowd waits long enough for the node to batch its renewals
   * and for an election. It waits far longer if the node has just answered a ping, since a crowd's pings would keep a
   * briefly slow node slow.
   */
  beforePing(expecting: Expectation, hasAnsweredPing: boolean): number {
    if (expecting === "notices") return IDLE_PING_AFTER_MS;
    return PING_AFTER_MS + 2 * this.#roundTripMs + this.#spreadFor(expecting) * (hasAnsweredPing ? 2 : 0.5);
  }

  /** How long a ping may go unanswered, after so many rounds of attempts that came to nothing. */
  forAnswer(expecting: Expectation, rounds: number): number {
    const usualMs = Math.max(LEAST_PATIENCE_MS, ROUND_TRIPS * this.#roundTripMs);
    const jitteredMs = Math.min(usualMs * 2 ** rounds, MOST_PATIENCE_MS) * (1 + this.#random() / 4);
    return jitteredMs + (this.#random() * this.#spreadFor(expecting)) / 2;
  }

  /**
   * How long a new connection may go unanswered. In a crowd it is probably queued, and a second would only lengthen the
   * queues. But behind a single endpoint, such as a load balancer, it may have reached the very node that has failed.
   */
  forDial(expecting: Expectation, rounds: number): number {
    if (this.#endpointCount === 1) return this.forAnswer(expecting, Math.floor(rounds / 2));
    return this.forAnswer(expecting, rounds) + 3 * this.#spreadFor(expecting);
  }

  /**
   * How much longer to wait for a silent node when trying another needs a TLS handshake. If the node is only slow, the
   * others probably are too, and a whole crowd's handshakes would keep them from catching up. The extra wait ends once
   * a renewal has been outstanding so long that about a third of the lease is left.
   */
  beforeHandshake(expecting: Expectation, waitedMs: number): number {
    return waitedMs < this.#ttlMs * 0.4 ? 2 * this.#spreadFor(expecting) : 0;
  }

  /**
   * How long a node may hear no leader before it is suspected of being the one that is cut off. A renewal that has waited
   * long cuts that short, so a crowd leaves in the order in which its leases would end.
   */
  forLeader(expecting: Expectation, waitedMs: number): number {
    const usualMs = Math.max(LEAST_PATIENCE_MS, Math.min(LEADERLESS_MS, this.#ttlMs / 12));
    const mostMs = expecting === "renewals" ? this.#ttlMs / 4 - waitedMs : Infinity;
    return Math.min(usualMs + (this.#random() * this.#spreadFor(expecting)) / 2, mostMs);
  }

  /** The pause before a dial, after so many attempts in a row have failed. Each endpoint is first tried without one. */
  beforeDial(expecting: Expectation, failures: number): number {
    // A renewal that falls due cuts this short, so a crowd dials in the order in which its leases would end.
    if (failures === 1) return expecting === "notices" ? this.#spreadMs * (1 + this.#random()) : 0;
    const rounds = Math.floor((failures - 1) / this.#endpointCount);
    if (rounds === 0) return 0;
    const backoffMs = Math.min(5 * 2 ** rounds, LONGEST_BACKOFF_MS) / this.#endpointCount;
    return backoffMs * (0.5 + this.#random()) + this.#spreadFor(expecting) * this.#random();
  }

  /** The pause before the next rival is dialled, after the last one proved no better than the present node. */
  beforeRival(expecting: Expectation, rounds: number): number {
    if (rounds === 0) return 0;
    const backoffMs = Math.min(100 * 2 ** rounds, LONGEST_BACKOFF_MS);
    return backoffMs * (0.5 + this.#random()) + this.#spreadFor(expecting) * this.#random();
  }

  #spreadFor(expecting: Expectation): number {
    return expecting === "answers" ? 0 : this.#spreadMs;
  }
}
