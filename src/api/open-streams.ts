import { systemClock } from "../protocol/clock.js";
import { CleatError } from "../protocol/errors.js";
import type { PolicyCaller } from "./access/policy-caller.js";

export interface OpenStream {
  readonly caller: PolicyCaller;
  /** Throws `denied` if the rules no longer allow the stream itself. */
  readonly authorize?: () => void;
  readonly end: (error: CleatError) => void;
}

/** The calls that outlive their first check: command streams and watches. `unavailable` makes a client reconnect. */
export class OpenStreams {
  private readonly streams = new Set<OpenStream>();
  private closedWith: CleatError | undefined;

  /** One connection can carry thousands of streams, so the bound on connections does not bound them. */
  constructor(private readonly most: number) {}

  /** Returns a function to call once the stream has ended. */
  add(stream: OpenStream): () => void {
    if (this.closedWith) throw this.closedWith;
    if (this.streams.size >= this.most) {
      throw new CleatError("limit", `This node is at its limit of ${this.most} streams.`, { reason: "overloaded" });
    }
    const { proof } = stream.caller;
    const expire = (): void => stream.end(new CleatError("unavailable", "The signed token has expired. Reconnect."));
    const cancel = proof.kind === "proven" ? systemClock.after(proof.expiresAtMs - Date.now(), expire) : undefined;
    this.streams.add(stream);
    return () => {
      cancel?.();
      this.streams.delete(stream);
    };
  }

  rulesChanged(): void {
    for (const { caller, authorize, end } of [...this.streams]) {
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

  close(): void {
    this.closedWith = new CleatError("unavailable", "This node is shutting down. Try another.");
    for (const { end } of [...this.streams]) end(this.closedWith);
  }
}
