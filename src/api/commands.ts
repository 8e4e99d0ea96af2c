import type { Caller } from "../node/admission.js";
import { type CallContext, type Gateway, StillQueued } from "../node/gateway.js";
import type { CommandName, Replies } from "../protocol/commands.js";
import { CleatError } from "../protocol/errors.js";
import { hideInError, hideInReply } from "./access/hidden-names.js";
import type { Metrics } from "./metrics.js";

/** Runs the commands that arrive one at a time: REST, unary gRPC and Kufuli. */
export class Commands {
  readonly #gateway: Gateway;
  readonly #metrics: Metrics;
  #running = 0;

  constructor(gateway: Gateway, metrics: Metrics) {
    this.#gateway = gateway;
    this.#metrics = metrics;
  }

  get isIdle(): boolean {
    return this.#running === 0;
  }

  async run<Name extends CommandName>(command: Name, input: unknown, context: CallContext): Promise<Replies[Name]> {
    const { mayKnow } = context.caller;
    try {
      const reply = await this.#count(command, context.signal, this.#gateway.call(command, input, context));
      return mayKnow ? hideInReply(reply, mayKnow) : reply;
    } catch (error) {
      throw mayKnow && error instanceof CleatError ? hideInError(error, mayKnow) : error;
    }
  }

  cancel(input: unknown, caller: Caller, idempotencyKey: string): Promise<void> {
    return this.#count("cancel", undefined, this.#gateway.cancel(input, caller, idempotencyKey));
  }

  async #count<Reply>(command: string, signal: AbortSignal | undefined, running: Promise<Reply>): Promise<Reply> {
    this.#running++;
    try {
      const reply = await running;
      this.#metrics.countRequest(command, "ok");
      return reply;
    } catch (error) {
      const code = error instanceof CleatError ? error.code : error instanceof StillQueued ? "queued" : "internal";
      this.#metrics.countRequest(command, signal?.aborted ? "hung_up" : code);
      throw error;
    } finally {
      this.#running--;
    }
  }
}
