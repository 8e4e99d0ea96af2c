// REST over HTTP/2. The connection belongs to the gRPC server, so Node's HTTP/1 limits and timeouts do not apply to it.
import type { IncomingMessage, ServerResponse } from "node:http";
import * as http2 from "node:http2";
import { CONNECTION_LIMITS } from "../../protocol/limits.js";

/** Resolves once it has written a whole reply, or has begun one that it paces itself. */
export type Serve = (request: IncomingMessage, response: ServerResponse, hangUp: AbortSignal) => Promise<void>;

const unreadBytes = new WeakMap<http2.Http2Session, number>();

/** Serves a stream in the shape of HTTP/1, through Node's compatibility API. The types differ in what no route uses. */
export async function serveStream(
  stream: http2.ServerHttp2Stream,
  headers: http2.IncomingHttpHeaders,
  serve: Serve,
): Promise<void> {
  stream.on("error", () => stream.destroy());
  // The caller's RST_STREAM may have arrived in the same packet as the request.
  if (stream.destroyed || stream.closed) return;
  headers.host = headers[":authority"] ?? headers.host;
  const request = new http2.Http2ServerRequest(stream, headers, {}, []);
  const response = new http2.Http2ServerResponse(stream);
  if (headers.expect?.toLowerCase() === "100-continue") response.writeContinue();

  const hangUp = new AbortController();
  const isArriving = (): boolean => !stream.endAfterHeaders && stream.state.remoteClose === 0;
  const cutIfArriving = (): void => void (isArriving() && stream.close(http2.constants.NGHTTP2_CANCEL));
  const timer = setTimeout(cutIfArriving, CONNECTION_LIMITS.requestMs).unref();
  stream.once("close", () => {
    clearTimeout(timer);
    if (!response.writableEnded || stream.aborted) hangUp.abort();
  });
  await serve(request as unknown as IncomingMessage, response as unknown as ServerResponse, hangUp.signal);
  if (response.writableEnded) countUntilRead(stream);
}

/** Bounds a connection's unread replies. A proxy may carry many callers on it, so only the excess reply is dropped. */
function countUntilRead(stream: http2.ServerHttp2Stream): void {
  const { session, writableLength: bytes } = stream;
  if (!session || stream.destroyed) return;
  const add = (more: number): void => void unreadBytes.set(session, (unreadBytes.get(session) ?? 0) + more);
  if ((unreadBytes.get(session) ?? 0) > CONNECTION_LIMITS.unreadHttp2Bytes) {
    return void stream.destroy(new Error("too many replies are unread"));
  }
  add(bytes);
  stream.once("close", () => add(-bytes));
}
