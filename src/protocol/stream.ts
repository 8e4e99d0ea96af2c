// The batches that a client and a node exchange on one stream.
import type { StreamCommandName } from "./commands.js";
import type { Refusal } from "./errors.js";
import type { TokenState } from "./replies.js";

/** In a request, the cluster that it is meant for. In a reply, the cluster that has answered. */
export const CLUSTER_HEADER = "cleat-cluster-id";

export interface StreamCall {
  /** Identifies a write for good: a retry repeats it. */
  readonly seq: number;
  /** Undefined when the sender named no command that this version knows. */
  readonly command?: StreamCommandName;
  readonly input?: unknown;
}

/** With no calls, this is a ping, and is answered at once. */
export interface RequestBatch {
  /** What `open_client` returned; empty before that. */
  readonly client: string;
  /** The client has its replies to all below this, and will never retry them. */
  readonly floor: number;
  readonly calls: readonly StreamCall[];
}

export type StreamAnswer =
  | { readonly seq: number; readonly command: StreamCommandName; readonly reply: unknown; readonly error?: undefined }
  | { readonly seq: number; readonly error: Refusal };

export interface ReplyBatch {
  /** The answering member, and the leader that it hears from (empty if none). */
  readonly member: string;
  readonly leader: string;
  /** The version of the lock rules in effect. 0 from a node that knows only version 1, and ignores what it does not know. */
  readonly rulesVersion: number;
  /** Where the leader takes clients, as it knows itself, if that is another member. */
  readonly leaderEndpoint?: string;
  /** How many streams the answering member has open. */
  readonly clients?: number;
  /** The member is about to stop, and serves this stream only until its caller has found another. */
  readonly leaving?: boolean;
  readonly answers: readonly StreamAnswer[];
  /** Changes to tokens that this stream acquired or follows. They come after the batch's answers. */
  readonly notices: readonly TokenState[];
}
