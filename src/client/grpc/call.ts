import { type ClientHttp2Stream, constants, type IncomingHttpHeaders } from "node:http2";
import { CleatError } from "../../protocol/errors.js";
import { CLUSTER_HEADER } from "../../protocol/stream.js";
import { frame, Unframer } from "../../runtime/framing.js";
import { connectionError, errorOfStatus } from "./status.js";

export interface CallListener {
  received(message: Buffer): void;
  /** Called once, with no error if the node ended the call well. Not called after `cancel`. */
  ended(error: CleatError | undefined): void;
}

/** One gRPC call of any kind: messages both ways, and then a status. */
export class GrpcCall {
  readonly #stream: ClientHttp2Stream;
  readonly #listener: CallListener;
  readonly #release: () => void;
  #headers: IncomingHttpHeaders = {};
  #isOver = false;

  constructor(endpoint: string, stream: ClientHttp2Stream, listener: CallListener, release: () => void) {
    this.#stream = stream;
    this.#listener = listener;
    this.#release = release;
    const unframer = new Unframer((message) => this.#isOver || listener.received(message));
    stream.on("response", (headers) => {
      this.#headers = headers;
      // A proxy's error page, say, is not made of messages.
      if (!headers["content-type"]?.startsWith("application/grpc")) this.#end(errorOfStatus(headers, endpoint));
    });
    stream.on("trailers", (trailers: IncomingHttpHeaders) => (this.#headers = { ...this.#headers, ...trailers }));
    stream.on("data", (chunk: Buffer) => {
      if (!unframer.add(chunk)) this.#end(new CleatError("unavailable", "the reply is not plain gRPC"));
    });
    stream.on("end", () => this.#end(errorOfStatus(this.#headers, endpoint)));
    stream.on("error", (error: Error) => this.#end(connectionError(error)));
    // A close without `end` means that messages may have been lost, so it is a failure even if the status was OK.
    stream.on("close", () => this.#end(errorOfStatus(this.#headers, endpoint) ?? errorOfStatus({}, endpoint)));
  }

  /** The cluster that is answering, once the node has said so. */
  get clusterId(): string | undefined {
    return this.#headers[CLUSTER_HEADER]?.toString();
  }

  send(message: Buffer): void {
    if (!this.#isOver) this.#stream.write(frame(message));
  }

  /** Sends the only message of a call that does not stream its requests. */
  sendLast(message: Buffer): void {
    this.#stream.end(frame(message));
  }

  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  cancel(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#stream.close(constants.NGHTTP2_CANCEL);
    // What is left unread would keep the stream from being destroyed.
    this.#stream.resume();
    this.#release();
  }

  #end(error: CleatError | undefined): void {
    if (this.#isOver) return;
    this.cancel();
    this.#listener.ended(error);
  }
}
