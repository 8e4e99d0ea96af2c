import type { CallContext, Gateway } from "../node/gateway.js";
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
    this.#running++;
    try {
      const reply = await this.#gateway.call(command, input, context);
      this.#metrics.countRequest(command, "ok");
      return mayKnow ? hideInReply(reply, mayKnow) : reply;
    } catch (error) {
      const code = error instanceof CleatError ? error.code : "internal";
      this.#metrics.countRequest(command, context.signal?.aborted ? "hung_up" : code);
      throw mayKnow && error instanceof CleatError ? hideInError(error, mayKnow) : error;
    } finally {
      this.#running--;
    }
  }
}
