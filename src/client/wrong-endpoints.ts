import { CleatError, hasCode } from "../protocol/errors.js";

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
  #hasReached = false;

  constructor(endpointCount: number) {
    this.#endpointCount = endpointCount;
  }

  reached(): void {
    this.#hasReached = true;
  }

  /** The error to give the caller for this failure, unless another attempt could fare better. */
  refusalFor(endpoint: string, error: unknown): CleatError | undefined {
    if (!(error instanceof WrongEndpointError)) {
      this.#wrong.delete(endpoint);
      return hasCode(error, "denied", "invalid") ? error : undefined;
    }
    this.#wrong.add(endpoint);
    return !this.#hasReached && this.#wrong.size === this.#endpointCount ? error : undefined;
  }
}
