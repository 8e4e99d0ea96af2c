import type { ReplyBatch } from "../protocol/stream.js";
import type { Clock } from "../runtime/clock.js";

/** The leader saves each call a hop. For fewer calls than this in a second, that is not worth a connection. */
const BUSY_CALLS = 10;
const BUSY_WINDOW_MS = 1000;
const TRY_EVERY_MS = 2000;

const hostOf = (endpoint: string): string => endpoint.slice(0, endpoint.lastIndexOf(":")).toLowerCase();
const portOf = (endpoint: string): string => endpoint.slice(endpoint.lastIndexOf(":"));

/** Decides whether a client should move to the leader, and at which of its endpoints that is. */
export class LeaderSearch {
  readonly #clock: Clock;
  readonly #endpoints: readonly string[];
  /** Which member has answered at each endpoint. */
  readonly #members = new Map<string, string>();
  #window = { endsAt: -Infinity, calls: 0 };
  #tried = { leader: "", endpoints: new Set<string>(), until: -Infinity };

  constructor(clock: Clock, endpoints: readonly string[]) {
    this.#clock = clock;
    this.#endpoints = endpoints;
  }

  /** The leader for whom `next` last gave an endpoint. */
  get sought(): string {
    return this.#tried.leader;
  }

  called(count: number): void {
    const now = this.#clock.now();
    if (now >= this.#window.endsAt) this.#window = { endsAt: now + BUSY_WINDOW_MS, calls: 0 };
    this.#window.calls += count;
  }

  met(endpoint: string, member: string): void {
    this.#members.set(endpoint, member);
  }

  /** The endpoint to try now, if this client is busy and the batch came from another node than the leader. */
  next(present: string, { member, leader, leaderEndpoint = "" }: ReplyBatch): string | undefined {
    if (leader === "" || leader === member || this.#window.calls < BUSY_CALLS) return undefined;
    const now = this.#clock.now();
    if (now >= this.#window.endsAt) return undefined;
    if (leader !== this.#tried.leader || now >= this.#tried.until) {
      this.#tried = { leader, endpoints: new Set(), until: now + TRY_EVERY_MS };
    }
    const others = this.#endpoints.filter((endpoint) => endpoint !== present);
    const endpoint = this.#likely(others, leader, leaderEndpoint).find((each) => !this.#tried.endpoints.has(each));
    if (endpoint !== undefined) this.#tried.endpoints.add(endpoint);
    return endpoint;
  }

  /** The address that the leader advertises may be unreachable from here, so it is only used to rank the endpoints. */
  #likely(endpoints: readonly string[], leader: string, hint: string): string[] {
    const known = endpoints.filter((endpoint) => this.#members.get(endpoint) === leader);
    if (known.length > 0) return known;
    const likeness = (endpoint: string): number =>
      2 * Number(hostOf(endpoint) === hostOf(hint)) + Number(portOf(endpoint) === portOf(hint));
    return endpoints.filter((endpoint) => !this.#members.has(endpoint)).sort((a, b) => likeness(b) - likeness(a));
  }
}
