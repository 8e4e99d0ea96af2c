import { CleatError, hasCode } from "../protocol/errors.js";
import { isUntrusted } from "./untrusted-node.js";

/** An endpoint may stand for several nodes, of which only one has a bad certificate. These take under a second. */
const TRIES_OF_UNTRUSTED = 8;

/** What answers at an endpoint is not Cleat, or is another cluster than the caller's. */
export class WrongEndpointError extends CleatError {
  constructor(message: string, reason?: "wrong_cluster") {
    super("invalid", message, { reason });
  }
}

/**
 * Tells misconfigured endpoints from an outage. They are misconfigured only if all are wrong and none was ever right.
 * Otherwise a proxy may be in the middle of a reconfiguration, or the caller's own cluster may yet come back.
 */
export class WrongEndpoints {
  readonly #endpointCount: number;
  readonly #wrong = new Set<string>();
  readonly #triesOfUntrusted: number;
  /** How many times in a row each endpoint's certificate has been refused. */
  readonly #untrusted = new Map<string, number>();
  #hasReached = false;

  constructor(endpointCount: number, triesOfUntrusted = TRIES_OF_UNTRUSTED) {
    this.#endpointCount = endpointCount;
    this.#triesOfUntrusted = triesOfUntrusted;
  }

  reached(): void {
    this.#hasReached = true;
  }

  /** The error to give the caller for this failure, unless another attempt could fare better. */
  refusalFor(endpoint: string, failure: unknown): CleatError | undefined {
    const error = this.#judged(endpoint, failure);
    if (!(error instanceof WrongEndpointError)) {
      this.#wrong.delete(endpoint);
      return hasCode(error, "denied", "invalid") ? error : undefined;
    }
    this.#wrong.add(endpoint);
    return !this.#hasReached && this.#wrong.size === this.#endpointCount ? error : undefined;
  }

  #judged(endpoint: string, error: unknown): unknown {
    if (!isUntrusted(error)) {
      this.#untrusted.delete(endpoint);
      return error;
    }
    const count = (this.#untrusted.get(endpoint) ?? 0) + 1;
    this.#untrusted.set(endpoint, count);
    if (count < this.#triesOfUntrusted) return error;
    const refusal = new WrongEndpointError(`The certificate of ${endpoint} is not trusted: ${error.message}.`);
    return Object.assign(refusal, { cause: error.cause });
  }
}
