// What the end of a gRPC call means. Whatever did not come from Cleat itself is a failure to reach it.
import type { IncomingHttpHeaders } from "node:http2";
import { unescape } from "node:querystring";
import { types } from "node:util";
import { CleatError, type ErrorCode, type ErrorReason } from "../../protocol/errors.js";
import { CLUSTER_HEADER } from "../../protocol/stream.js";
import { WrongEndpointError } from "../wrong-endpoints.js";

/** How a proxy in between refuses a caller: PERMISSION_DENIED and UNAUTHENTICATED, or their HTTP statuses. */
const REFUSALS = ["7", "16", "401", "403"];

/** UNIMPLEMENTED, and the HTTP status that gRPC reads as that. */
const UNKNOWN_CALL = ["12", "404"];

/** The node has refused a call that was meant for another cluster than its own. */
export class OtherClusterError extends WrongEndpointError {
  constructor(
    message: string,
    readonly clusterId: string,
  ) {
    super(message, "wrong_cluster");
  }
}

/** Takes the reply's headers and trailers together. Undefined if the call ended well. */
export function errorOfStatus(headers: IncomingHttpHeaders, endpoint: string): CleatError | undefined {
  const text = (name: string): string | undefined => headers[name]?.toString();
  const [status, httpStatus, code] = [text("grpc-status"), text(":status"), text("cleat-code")];
  if (status === "0") return undefined;
  const message = unescape(text("grpc-message") ?? "");
  if (text("cleat-reason") === "wrong_cluster") return new OtherClusterError(message, text(CLUSTER_HEADER) ?? "");
  if (code) {
    return new CleatError(code as ErrorCode, message, { reason: text("cleat-reason") as ErrorReason | undefined });
  }
  if (UNKNOWN_CALL.includes(status ?? httpStatus ?? "")) {
    const said = status === undefined ? "HTTP 404" : "UNIMPLEMENTED";
    return new WrongEndpointError(
      `${endpoint} is not a Cleat node's client port, or a proxy for one: it answers ${said}.`,
    );
  }
  const kind = REFUSALS.includes(status ?? httpStatus ?? "") ? "denied" : "unavailable";
  if (status !== undefined) return new CleatError(kind, message || `gRPC status ${status}`);
  const isCut = httpStatus === undefined || text("content-type")?.startsWith("application/grpc");
  return new CleatError(kind, isCut ? "the connection was lost" : `the reply is HTTP ${httpStatus}, and not gRPC`);
}

export function connectionError(error: Error): CleatError {
  // A call that never started is cancelled, with the reason as its cause. A name with several addresses has several.
  // `instanceof` would fail in a sandbox such as Jest's, whose `Error` is not the one that Node's own modules use.
  const cause: Error & { errors?: Error[] } = types.isNativeError(error.cause) ? error.cause : error;
  const first = cause.errors?.[0] ?? cause;
  return new CleatError("unavailable", first.message.trim(), { cause });
}
