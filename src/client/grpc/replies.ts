import type { OutgoingHttpHeaders } from "node:http2";
import { Readable } from "node:stream";
import { CleatError } from "../../protocol/errors.js";
import type { CallDefinition } from "../../protocol/protobuf/methods.js";
import { onAbort } from "../../runtime/abort.js";
import type { GrpcChannel } from "./channel.js";

export const garbled = (cause: unknown): CleatError =>
  new CleatError("unavailable", "the reply cannot be read", { cause });

export interface Question<Request, Reply> {
  readonly method: CallDefinition<Request, Reply>;
  readonly request: Request;
  readonly metadata: OutgoingHttpHeaders;
  readonly signal: AbortSignal;
}

export interface GrpcReply<Reply> {
  readonly message: Reply;
  /** As the reply's headers name it, if they do. */
  readonly clusterId: string | undefined;
}

/** The replies to one request, no faster than they are taken. They end quietly when the signal aborts. */
export async function* repliesTo<Request, Reply>(
  channel: GrpcChannel,
  question: Question<Request, Reply>,
): AsyncIterable<GrpcReply<Reply>> {
  const { method, metadata, signal } = question;
  if (signal.aborted) return;
  const request = method.requestSerialize(question.request);
  const messages = new Readable({ objectMode: true, highWaterMark: 2, read: () => call.resume() });
  let failure: CleatError | undefined;
  const ended = (error?: CleatError): void => {
    failure ??= error;
    messages.push(null);
  };
  const received = (message: Buffer): void => void (messages.push(message) || call.pause());
  const call = channel.start(method.path, metadata, { received, ended });
  const abort = (): void => {
    call.cancel();
    ended();
  };
  const stopListening = onAbort(signal, abort);
  try {
    call.sendLast(request);
    for await (const bytes of messages) {
      yield { message: method.responseDeserialize(bytes as Buffer), clusterId: call.clusterId };
    }
  } catch (cause) {
    failure = garbled(cause);
  } finally {
    stopListening();
    call.cancel();
  }
  if (failure) throw failure;
}
