import type { WatchRequest } from "../protocol/commands.js";
import type { CleatError } from "../protocol/errors.js";
import type { LockEvent, StatusReply, VerifyReply } from "../protocol/replies.js";
import type { ReplyBatch, RequestBatch } from "../protocol/stream.js";

export interface Link {
  send(batch: RequestBatch): void;
  close(): void;
  /** Closes it, and keeps later calls off its connection. */
  abandon(): void;
}

export interface LinkListener {
  received(batch: ReplyBatch): void;
  /** Not called after `close`. */
  failed(error: CleatError): void;
}

export type MemberRpc = "Status" | "AddMember" | "UpdateMember" | "RemoveMember" | "TransferLeadership";

/** How a client reaches nodes: over gRPC, within one process, or through the simulator's network. */
export interface Transport {
  readonly endpoints: readonly string[];
  /** A stream that is ordered and loses nothing until it fails. */
  link(endpoint: string, listener: LinkListener): Link;
  watch(endpoint: string, request: WatchRequest, signal: AbortSignal): AsyncIterable<readonly LockEvent[]>;
  cluster(endpoint: string, rpc: MemberRpc, request: object, signal: AbortSignal): Promise<StatusReply>;
  verify(endpoint: string, signal: AbortSignal): Promise<VerifyReply>;
  backup(endpoint: string): AsyncIterable<Uint8Array>;
  /** Whether there is no connection to the endpoint, and making one is slow enough to be worth doing ahead of need. */
  needsStandby?(endpoint: string): boolean;
  /** Connects, without keeping the process alive. */
  standBy?(endpoint: string): void;
  /** Call now and then, to let go of a connection that was dropped without a word. */
  checkStandby?(endpoint: string, now: number): void;
  /** The endpoint has stopped answering: whatever connects to it should start afresh. */
  forget(endpoint: string): void;
  close(): void;
}
