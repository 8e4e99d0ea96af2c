import { createServer as createHttpServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import type { Socket } from "node:net";
import { type CleatError, ERROR_CODES } from "../protocol/errors.js";
import { isGrpc } from "./grpc/http2-server.js";
import { serveStream } from "./rest/http2.js";
import { sendProblem } from "./rest/responses.js";

/** Takes over a connection whose protocol is known. */
export interface Handlers {
  readonly http1: (socket: Socket) => void;
  readonly http2: (socket: Socket) => void;
}

/** Answers every request with one error, in the caller's own protocol. A bare reset would leave them guessing. */
export function turnAway(error: CleatError): Handlers {
  const http = createHttpServer((_request, response) => sendProblem(response.setHeader("connection", "close"), error));
  const http2 = createHttp2Server().on("stream", (stream, headers) => {
    const trailers = {
      "content-type": "application/grpc",
      "grpc-status": ERROR_CODES[error.code].grpc,
      "grpc-message": encodeURI(error.message),
      "cleat-code": error.code,
    };
    stream.on("error", () => stream.destroy());
    if (stream.destroyed || stream.closed) return;
    if (isGrpc(headers)) stream.respond(trailers, { endStream: true });
    else void serveStream(stream, headers, (_request, response) => Promise.resolve(sendProblem(response, error)));
    stream.session?.close();
  });
  return {
    http1: (socket) => void http.emit("connection", socket),
    http2: (socket) => void http2.emit("connection", socket),
  };
}
