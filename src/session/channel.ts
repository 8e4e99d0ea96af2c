import type { CleatError } from "../protocol/errors.js";
import type { ReplyBatch } from "../protocol/stream.js";
import type { Call } from "./call.js";

/**
 * `answers`: a caller waits for one. `renewals`: only calls in the background are out. `notices`: only tokens are
 * followed. `nothing`: the process may exit.
 */
export type Expectation = "answers" | "renewals" | "notices" | "nothing";

/** Carries batches to some node, for as long as the session wants. */
export interface Channel {
  send(client: string, floor: number, calls: readonly Call[]): void;
  expect(what: Expectation): void;
  /** Why the cluster seems out of reach, for an error message. */
  trouble(): string;
}

/** A batch that the channel has made up itself has no version. */
export type Received = Pick<ReplyBatch, "answers" | "notices"> & { readonly rulesVersion?: number };

export interface ChannelListener {
  received(batch: Received): void;
  /** The stream is a new one, which knows nothing of what was sent before. */
  reset(): void;
  /** The node has refused the whole stream, and would again. */
  refused(error: CleatError): void;
}
