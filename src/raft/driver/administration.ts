import type { MemberId } from "../application.js";
import { randomId } from "../core/context.js";
import type { ClusterChange } from "../core/messages.js";
import { ConsensusError } from "../errors.js";
import { isAddress, isMemberId } from "../names.js";
import type { Host } from "./host.js";
import type { Waits } from "./waits.js";

/** Callers are promised an answer within 10 s, which leaves a second for the way back. */
export const REQUEST_TIMEOUT_MS = 8900;

/** Repeats an operator's request to whoever leads, until this member sees its effect or the leader refuses it. */
export class Administration {
  readonly #host: Host;
  readonly #waits: Waits;
  /** The requests under way, each with its refusal once there is one. */
  readonly #requests = new Map<string, string | undefined>();

  constructor(host: Host, waits: Waits) {
    this.#host = host;
    this.#waits = waits;
  }

  async request(action: ClusterChange): Promise<void> {
    const { core, clock, tuning, random, drive } = this.#host;
    const objection = this.#objection(action);
    if (objection !== undefined) throw new ConsensusError("refused", objection);

    const request = randomId(random);
    const isDone = this.#effectOf(request, action);
    let cancelRetry = (): void => undefined;
    const ask = (): void => {
      if (!isDone()) drive(() => core.administer(request, action));
      cancelRetry = clock.after(tuning.heartbeatMs, ask);
    };
    this.#requests.set(request, undefined);
    ask();
    try {
      await this.#waits.until({
        isDone: () => isDone() || this.#requests.get(request) !== undefined,
        timeoutMs: REQUEST_TIMEOUT_MS,
        unavailable: "No majority confirmed the change in time. It may still take effect: check the members.",
      });
      const refusal = this.#requests.get(request);
      if (refusal !== undefined) throw new ConsensusError("refused", refusal);
    } finally {
      cancelRetry();
      this.#requests.delete(request);
    }
  }

  refused(request: string, reason: string): void {
    if (this.#requests.has(request)) this.#requests.set(request, reason);
  }

  #objection(action: ClusterChange): string | undefined {
    const { id, core } = this.#host;
    if (core.hardState.removed) return `${id} has been removed from the cluster. Ask a member.`;
    if (action.id !== undefined && !isMemberId(action.id)) return `${JSON.stringify(action.id)} is not a member id.`;
    if ("address" in action && !isAddress(action.address)) {
      return `${JSON.stringify(action.address)} is not a peer address. Give host:port.`;
    }
    return undefined;
  }

  #effectOf(request: string, action: ClusterChange): () => boolean {
    const { id, core } = this.#host;
    if (action.kind === "transfer") {
      let first: MemberId | undefined;
      return () => {
        const leader = core.leader?.id;
        first ??= leader;
        return leader !== undefined && (action.id === undefined ? leader !== first : leader === action.id);
      };
    }
    // A member that is being removed never gets the entry that removes it, only a `removed` message afterwards.
    const removesSelf = action.kind === "remove" && action.id === id;
    return () => core.log.committedConfiguration.requests.includes(request) || (removesSelf && core.hardState.removed);
  }
}
