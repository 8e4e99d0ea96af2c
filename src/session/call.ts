import { isRead, type StreamCommandName } from "../protocol/commands.js";
import type { CleatError } from "../protocol/errors.js";

/** One command, from when it is asked for until it is answered or given up. */
export interface Call {
  readonly command: StreamCommandName;
  readonly request: object;
  readonly done: (error: CleatError | undefined, reply: never) => void;
  /** 0 until it is first sent. */
  seq: number;
  attempts: number;
  /** On the session's clock. Nothing that the call does can have happened earlier. */
  readonly createdAt: number;
  readonly createdBoot: number;
  readonly createdTime: number;
  giveUpAt: number;
  retryAt: number;
  /** The identity under which it was last sent. */
  client: string;
  readonly options: SendOptions;
  isOver: boolean;
  /** It ended with an answer from a node, rather than with its stream, its time or its session. */
  isAnswered: boolean;
}

export interface SendOptions {
  /** How long to go on without a majority. */
  readonly patienceMs?: number;
  /** Tidying up, which goes ahead of queued calls and does not keep the process alive for long. */
  readonly background?: boolean;
  /** Goes ahead of queued calls. */
  readonly isUrgent?: boolean;
}

export const mayHaveApplied = (call: Call): boolean => call.attempts > 0 && !isRead(call.command, call.request);
