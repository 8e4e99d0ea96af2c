import type { Clock } from "../runtime/clock.js";
import { WrongEndpointError } from "./wrong-endpoints.js";

/** Sightings older than this are dropped. A client looking for its cluster tries each endpoint more often. */
const SIGHTING_MS = 10_000;

export interface ClusterGuardOptions {
  readonly clock: Clock;
  readonly endpointCount: number;
  readonly ttlMs: number;
  /** The only cluster that will ever do. */
  readonly pinned?: string | undefined;
}

/**
 * Keeps a client to the cluster that it first reached, since two clusters grant the same lock to two holders. It still
 * follows a restore, or a new `cleat dev`: once its own cluster has been silent for so long that its lease is over.
 */
export class ClusterGuard {
  /** Undefined until a node has answered that hears a leader. */
  id: string | undefined;
  /** How often the client has gone over to another cluster. */
  moves = 0;
  /** Called before anything is sent to the other cluster, or taken from it. */
  onMove: (from: string, to: string) => void = () => undefined;
  readonly #options: ClusterGuardOptions;
  #heardAt = -Infinity;
  /** The other clusters that have answered since its own last did, by endpoint. */
  readonly #others = new Map<string, string>();
  #sightings = { firstAt: -Infinity, lastAt: -Infinity };

  constructor(options: ClusterGuardOptions) {
    this.#options = options;
    this.id = options.pinned;
  }

  /** A node of this cluster has answered. Returns an error if the answer is not to be used. */
  check(endpoint: string, id: string, hearsLeader: boolean): WrongEndpointError | undefined {
    if (hearsLeader) this.id ??= id;
    if (this.id === undefined) return undefined;
    if (id !== this.id) return this.refuse(endpoint, id);
    this.#heardAt = this.#options.clock.boot();
    if (this.#others.size > 0) this.#others.clear();
    return undefined;
  }

  /** The node at this endpoint is of another cluster than the one that it was asked for. */
  refuse(endpoint: string, id: string): WrongEndpointError {
    const { id: own = "" } = this;
    // The request may have been sent before a move, in which case this is now the client's own cluster.
    if (id !== own && this.#options.pinned === undefined && this.#isTimeToMove(endpoint, id)) {
      this.moves += 1;
      this.onMove(own, id);
      this.id = id;
      this.#heardAt = this.#options.clock.boot();
      this.#others.clear();
    }
    return new WrongEndpointError(`${endpoint} is a node of cluster ${id}, not of ${own}.`, "wrong_cluster");
  }

  #isTimeToMove(endpoint: string, id: string): boolean {
    const { clock, endpointCount, ttlMs } = this.#options;
    const now = clock.boot();
    if (now - this.#sightings.lastAt > SIGHTING_MS) this.#others.clear();
    this.#sightings = { firstAt: this.#others.size === 0 ? now : this.#sightings.firstAt, lastAt: now };
    this.#others.set(endpoint, id);
    const count = [...this.#others.values()].filter((other) => other === id).length;
    // Silence proves nothing while the cluster is not being asked. So unless every endpoint has answered for another
    // cluster, it is counted only from the first such answer.
    const silentSince = this.#others.size === endpointCount ? this.#heardAt : this.#sightings.firstAt;
    return count > endpointCount / 2 && now - silentSince >= ttlMs;
  }
}
