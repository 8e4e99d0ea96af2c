import { CleatError, toError } from "../protocol/errors.js";
import { UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { StatusReply, VerifyReply } from "../protocol/replies.js";
import { needsUpgrade } from "../protocol/rules-version.js";
import type { Clock } from "../runtime/clock.js";
import type { ClusterGuard } from "./cluster-guard.js";
import type { MemberRpc, Transport } from "./transport.js";
import type { Cluster } from "./types.js";
import { WrongEndpoints } from "./wrong-endpoints.js";

/** A frozen node accepts a connection and never answers, so after this long the next endpoint is asked in parallel. */
const NEXT_ENDPOINT_MS = 300;
/** One endpoint may be a balancer, behind which each new connection finds another node. */
const TRIES_OF_ONE = 3;
const STATUS_TIMEOUT_MS = 3000;
/** Each member reads the whole of its state. */
const VERIFY_TIMEOUT_MS = 5 * 60_000;

export interface Sighting {
  readonly endpoint: string;
  readonly status?: StatusReply;
  readonly error?: Error;
}

const isWell = ({ leader, serving }: StatusReply): boolean => leader !== null && serving !== false;

/** The calls that concern members rather than locks. */
export class ClusterClient implements Cluster {
  readonly #clock: Clock;
  readonly #transport: Transport;
  readonly #guard: ClusterGuard;
  readonly #closing: AbortSignal;

  constructor(clock: Clock, transport: Transport, guard: ClusterGuard, closing: AbortSignal) {
    this.#clock = clock;
    this.#transport = transport;
    this.#guard = guard;
    this.#closing = closing;
  }

  async status(): Promise<StatusReply> {
    return (await this.#findNode()).status;
  }

  /** What each endpoint says, whichever cluster it is of. */
  survey(): Promise<Sighting[]> {
    const ask = (endpoint: string): Promise<Sighting> =>
      this.#transport.cluster(endpoint, "Status", {}, AbortSignal.timeout(STATUS_TIMEOUT_MS)).then(
        (status) => ({ endpoint, status }),
        (error: Error) => ({ endpoint, error }),
      );
    return Promise.all(this.#transport.endpoints.map(ask));
  }

  /** The best status in a survey. A lone endpoint that had none to give may be a balancer, and is asked again. */
  async bestOf(sightings: readonly Sighting[]): Promise<StatusReply> {
    const judged = sightings.map(({ endpoint, status, error }): Sighting => {
      const refusal = status && this.#refusalOf(endpoint, status);
      return refusal ? { endpoint, error: refusal } : { endpoint, status, error };
    });
    const statuses = judged.flatMap(({ status }) => status ?? []);
    const best = statuses.find(isWell);
    if (best ?? sightings.length === 1) return best ?? this.status();
    if (statuses[0]) return statuses[0];
    throw this.#failureOf(judged);
  }

  addMember(id: string, address: string): Promise<StatusReply> {
    return this.#change("AddMember", { id, address });
  }

  updateMember(id: string, address: string): Promise<StatusReply> {
    return this.#change("UpdateMember", { id, address });
  }

  removeMember(id: string): Promise<StatusReply> {
    return this.#change("RemoveMember", { id });
  }

  transferLeadership(id?: string): Promise<StatusReply> {
    return this.#change("TransferLeadership", { id });
  }

  async verify(): Promise<VerifyReply> {
    const { endpoint, status } = await this.#findNode();
    if (status.rules_version === null) throw toError(needsUpgrade("verify"));
    return this.#transport.verify(endpoint, AbortSignal.timeout(VERIFY_TIMEOUT_MS));
  }

  async *backup(): AsyncIterableIterator<Uint8Array> {
    yield* this.#transport.backup((await this.#findNode()).endpoint);
  }

  async #change(rpc: MemberRpc, request: Record<string, unknown>): Promise<StatusReply> {
    for (const [field, value] of Object.entries(request)) {
      if (value !== undefined && typeof value !== "string") throw new CleatError("invalid", `${field} must be text.`);
    }
    const { endpoint } = await this.#findNode();
    return this.#transport.cluster(endpoint, rpc, request, AbortSignal.timeout(UNAVAILABLE_AFTER_MS + 500));
  }

  /** An error if the node is of another cluster than this client's. */
  #refusalOf(endpoint: string, { cluster_id: id, leader }: StatusReply): CleatError | undefined {
    const refusal = id ? this.#guard.check(endpoint, id, leader !== null) : undefined;
    // This very answer may have made the client go over to that cluster.
    return this.#guard.id === id ? undefined : refusal;
  }

  #failureOf(failures: readonly Sighting[]): CleatError {
    const { endpoints } = this.#transport;
    // All of the tries are over by now.
    const wrongEndpoints = new WrongEndpoints(endpoints.length, 1);
    const refusal = failures.map(({ endpoint, error }) => wrongEndpoints.refusalFor(endpoint, error)).find(Boolean);
    const cause = failures[0]?.error?.message;
    return refusal ?? new CleatError("unavailable", `No node answered at ${endpoints.join(", ")} (${cause}).`);
  }

  /** The first node that answers, serves and hears a leader; failing that, the first that answers. */
  async #findNode(): Promise<{ endpoint: string; status: StatusReply }> {
    this.#closing.throwIfAborted();
    const { endpoints } = this.#transport;
    const done = new AbortController();
    const cancelTimeout = this.#clock.after(STATUS_TIMEOUT_MS, () => done.abort());
    let fallback: { endpoint: string; status: StatusReply } | undefined;
    let turn = Promise.resolve();
    const failures: Sighting[] = [];
    const tries = endpoints.length === 1 ? Array<string>(TRIES_OF_ONE).fill(endpoints[0] ?? "") : endpoints;
    const attempts = tries.map(async (endpoint, place) => {
      const mine = turn;
      let passOn = (): void => undefined;
      turn = new Promise((resolve) => (passOn = resolve));
      await mine;
      const cancelTimer = this.#clock.after(NEXT_ENDPOINT_MS, passOn);
      try {
        done.signal.throwIfAborted();
        if (place >= endpoints.length) this.#transport.forget(endpoint);
        const status = await this.#transport.cluster(endpoint, "Status", {}, done.signal);
        const refusal = this.#refusalOf(endpoint, status);
        if (refusal) throw refusal;
        fallback ??= { endpoint, status };
        if (!isWell(status)) throw new CleatError("unavailable", "It hears no leader, or has no state to serve from.");
        done.abort();
        return { endpoint, status };
      } catch (error) {
        failures.push({ endpoint, error: error as Error });
        throw error;
      } finally {
        cancelTimer();
        passOn();
      }
    });
    try {
      return await Promise.any(attempts);
    } catch {
      if (fallback) return fallback;
      throw this.#failureOf(failures);
    } finally {
      cancelTimeout();
    }
  }
}
