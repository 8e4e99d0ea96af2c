import { CleatError } from "../protocol/errors.js";
import { systemClock } from "../runtime/clock.js";
import type { PolicyCaller } from "./access/policy-caller.js";
import { type Guest, sendAway } from "./send-away.js";

export interface OpenStream {
  readonly caller: PolicyCaller;
  /** Throws `denied` if the rules no longer allow the stream itself. */
  readonly authorize?: () => void;
  /** Absent if the only way to make the caller move to another node is to end the stream. */
  readonly askToLeave?: () => void;
  readonly end: (error: CleatError) => void;
}

/**
 * The calls that outlive their first access check: command streams, watches and backups. Ending a stream or a watch
 * with `unavailable` makes its client reconnect.
 */
export class OpenStreams {
  readonly #most: number;
  readonly #streams = new Set<OpenStream>();
  #closedWith: CleatError | undefined;

  /** One connection can carry thousands of streams, so the bound on connections does not bound them. */
  constructor(most: number) {
    this.#most = most;
  }

  /** Returns a function to call once the stream has ended. */
  add(stream: OpenStream): () => void {
    if (this.#closedWith) throw this.#closedWith;
    if (this.#streams.size >= this.#most) {
      throw new CleatError("limit", `This node is at its limit of ${this.#most} streams.`, { reason: "overloaded" });
    }
    const { proof } = stream.caller;
    const expire = (): void => stream.end(new CleatError("unavailable", "The signed token has expired. Reconnect."));
    const cancel = proof.kind === "proven" ? systemClock.after(proof.expiresAtMs - Date.now(), expire) : undefined;
    this.#streams.add(stream);
    return () => {
      cancel?.();
      this.#streams.delete(stream);
    };
  }

  rulesChanged(): void {
    for (const { caller, authorize, end } of [...this.#streams]) {
      try {
        // The new rules may know the key that the old ones did not.
        if (caller.proof.kind === "failed") throw new CleatError("unavailable", "The policy has changed. Reconnect.");
        authorize?.();
      } catch (error) {
        if (!(error instanceof CleatError)) throw error;
        end(error);
      }
    }
  }

  /** Takes no more streams, and ends those that are open. */
  close(): Promise<void> {
    const error = (this.#closedWith = new CleatError("unavailable", "This node is shutting down. Try another."));
    const toGuest = (stream: OpenStream): Guest => {
      const end = (): void => stream.end(error);
      return { isHere: () => this.#streams.has(stream), askToLeave: stream.askToLeave ?? end, end };
    };
    return sendAway(systemClock, [...this.#streams].map(toGuest));
  }
}
