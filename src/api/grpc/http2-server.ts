import assert from "node:assert/strict";
import type { Http2Server, IncomingHttpHeaders } from "node:http2";
import type { Server } from "@grpc/grpc-js";
import type { StreamHandler } from "../../overload/call-bursts.js";

export const isGrpc = (headers: IncomingHttpHeaders): boolean =>
  headers["content-type"]?.startsWith("application/grpc") ?? false;

/** There is no public way to grpc-js's HTTP/2 server, so this fails at the start if that has changed. */
export function http2ServerOf(grpc: Server): Http2Server {
  const { http2Servers } = grpc as unknown as { http2Servers?: Map<Http2Server, unknown> };
  const [server] = http2Servers?.keys() ?? [];
  assert(server, "grpc-js has an HTTP/2 server");
  return server;
}

/** Has `route` take every request in place of grpc-js, whose own handler it is given. */
export function interceptRequests(server: Http2Server, route: (serveGrpc: StreamHandler) => StreamHandler): void {
  const [serveGrpc] = server.listeners("stream") as StreamHandler[];
  assert(serveGrpc, "grpc-js listens for streams");
  server.removeAllListeners("stream");
  server.on("stream", route(serveGrpc));
}
