import type { Http2Server, IncomingHttpHeaders } from "node:http2";
import type { Server } from "@grpc/grpc-js";
import type { StreamHandler } from "../../overload/call-bursts.js";
import { assert } from "../../runtime/assert.js";

export const isGrpc = (headers: IncomingHttpHeaders): boolean =>
  headers["content-type"]?.startsWith("application/grpc") ?? false;

/** grpc-js does not expose its HTTP/2 server. This reads a private field, and fails at start-up if that has changed. */
export function http2ServerOf(grpc: Server): Http2Server {
  const { http2Servers } = grpc as unknown as { http2Servers?: Map<Http2Server, unknown> };
  const [server] = http2Servers?.keys() ?? [];
  assert(server, "grpc-js has an HTTP/2 server");
  return server;
}

/** Replaces grpc-js's request handler with the one that `route` returns. `route` is given the original to call. */
export function interceptRequests(server: Http2Server, route: (serveGrpc: StreamHandler) => StreamHandler): void {
  const [serveGrpc] = server.listeners("stream") as StreamHandler[];
  assert(serveGrpc, "grpc-js listens for streams");
  server.removeAllListeners("stream");
  server.on("stream", route(serveGrpc));
}
