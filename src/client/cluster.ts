import type { Clock } from "../protocol/clock.js";
import { CleatError, hasCode, toError } from "../protocol/errors.js";
import { UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { StatusReply, VerifyReply } from "../protocol/replies.js";
import { needsUpgrade } from "../protocol/rules-version.js";
import type { MemberRpc, Transport } from "./transport.js";
import type { Cluster } from "./types.js";

/** A frozen node takes a connection and never answers, so the next is asked after this long, as well. */
const NEXT_ENDPOINT_MS = 300;
const STATUS_TIMEOUT_MS = 3000;
/** Each member reads the whole of its state. */
const VERIFY_TIMEOUT_MS = 5 * 60_000;

/** The calls that concern members rather than locks. */
export class ClusterClient implements Cluster {
  constructor(
    private readonly clock: Clock,
    private readonly transport: Transport,
    private readonly closing: AbortSignal,
  ) {}

  async status(): Promise<StatusReply> {
    return (await this.findNode()).status;
  }

  addMember(id: string, address: string): Promise<StatusReply> {
    return this.change("AddMember", { id, address });
  }

  updateMember(id: string, address: string): Promise<StatusReply> {
    return this.change("UpdateMember", { id, address });
  }

  removeMember(id: string): Promise<StatusReply> {
    return this.change("RemoveMember", { id });
  }

  transferLeadership(id?: string): Promise<StatusReply> {
    return this.change("TransferLeadership", { id });
  }

  async verify(): Promise<VerifyReply> {
    const { endpoint, status } = await this.findNode();
    if (status.rules_version === null) throw toError(needsUpgrade("verify"));
    return this.transport.verify(endpoint, AbortSignal.timeout(VERIFY_TIMEOUT_MS));
  }

  async *backup(): AsyncIterableIterator<Uint8Array> {
    yield* this.transport.backup((await this.findNode()).endpoint);
  }

  private async change(rpc: MemberRpc, request: Record<string, unknown>): Promise<StatusReply> {
    for (const [field, value] of Object.entries(request)) {
      if (value !== undefined && typeof value !== "string") throw new CleatError("invalid", `${field} must be text.`);
    }
    const { endpoint } = await this.findNode();
    return this.transport.cluster(endpoint, rpc, request, AbortSignal.timeout(UNAVAILABLE_AFTER_MS + 500));
  }

  /** The first node that answers, serves and hears a leader; failing that, the first that answers. */
  private async findNode(): Promise<{ endpoint: string; status: StatusReply }> {
    this.closing.throwIfAborted();
    const { endpoints } = this.transport;
    const done = new AbortController();
    const cancelTimeout = this.clock.after(STATUS_TIMEOUT_MS, () => done.abort());
    let fallback: { endpoint: string; status: StatusReply } | undefined;
    let turn = Promise.resolve();
    const attempts = endpoints.map(async (endpoint) => {
      const mine = turn;
      let passOn = (): void => undefined;
      turn = new Promise((resolve) => (passOn = resolve));
      await mine;
      const cancelTimer = this.clock.after(NEXT_ENDPOINT_MS, passOn);
      try {
        done.signal.throwIfAborted();
        const status = await this.transport.cluster(endpoint, "Status", {}, done.signal);
        fallback ??= { endpoint, status };
        if (status.leader === null) throw new CleatError("unavailable", "It hears no leader.");
        if (status.serving === false) throw new CleatError("unavailable", "It has no state to serve from.");
        done.abort();
        return { endpoint, status };
      } finally {
        cancelTimer();
        passOn();
      }
    });
    try {
      return await Promise.any(attempts);
    } catch (failure) {
      if (fallback) return fallback;
      const errors = (failure as AggregateError).errors as Error[];
      const refusal = errors.find((error) => hasCode(error, "denied", "invalid"));
      throw (
        refusal ?? new CleatError("unavailable", `No node answered at ${endpoints.join(", ")} (${errors[0]?.message}).`)
      );
    } finally {
      cancelTimeout();
    }
  }
}
