import assert from "node:assert/strict";
import type { Http2Server, IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Server } from "@grpc/grpc-js";

export type StreamHandler = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void;

export const isGrpc = (headers: IncomingHttpHeaders): boolean =>
  headers["content-type"]?.startsWith("application/grpc") ?? false;

/**
 * Hands `other` the requests that are not gRPC. A proxy may send both kinds over one connection, and grpc-js would
 * refuse them. There is no public way to its HTTP/2 server, so this fails at the start if that has changed.
 */
export function divertOtherRequests(grpc: Server, other: StreamHandler): void {
  const { http2Servers } = grpc as unknown as { http2Servers?: Map<Http2Server, unknown> };
  const [server] = http2Servers?.keys() ?? [];
  const [serveGrpc] = (server?.listeners("stream") ?? []) as StreamHandler[];
  assert(server && serveGrpc, "grpc-js has an HTTP/2 server that listens for streams");
  server.removeAllListeners("stream");
  server.on("stream", (stream, headers) => (isGrpc(headers) ? serveGrpc : other)(stream, headers));
}
