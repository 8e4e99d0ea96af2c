import type { IncomingMessage, ServerResponse } from "node:http";
import { Http2ServerRequest, Http2ServerResponse, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";

/** An HTTP/2 stream in the shape of HTTP/1, through Node's compatibility API. The types differ in what no route uses. */
export function asHttp1(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): [IncomingMessage, ServerResponse] {
  headers.host = headers[":authority"] ?? headers.host;
  const request = new Http2ServerRequest(stream, headers, {}, []);
  const response = new Http2ServerResponse(stream);
  if (headers.expect?.toLowerCase() === "100-continue") response.writeContinue();
  return [request as unknown as IncomingMessage, response as unknown as ServerResponse];
}
