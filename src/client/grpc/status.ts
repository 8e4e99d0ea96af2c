// What the end of a gRPC call means. Whatever did not come from Cleat itself is a failure to reach it.
import type { IncomingHttpHeaders } from "node:http2";
import { unescape } from "node:querystring";
import { CleatError, type ErrorCode, type ErrorReason } from "../../protocol/errors.js";

/** How a proxy in between refuses a caller: PERMISSION_DENIED and UNAUTHENTICATED, or their HTTP statuses. */
const REFUSALS = ["7", "16", "401", "403"];

/** Takes the reply's headers and trailers together. Undefined if the call ended well. */
export function errorOfStatus(headers: IncomingHttpHeaders): CleatError | undefined {
  const text = (name: string): string | undefined => headers[name]?.toString();
  const [status, httpStatus, code] = [text("grpc-status"), text(":status"), text("cleat-code")];
  if (status === "0") return undefined;
  const message = unescape(text("grpc-message") ?? "");
  if (code) {
    return new CleatError(code as ErrorCode, message, { reason: text("cleat-reason") as ErrorReason | undefined });
  }
  const kind = REFUSALS.includes(status ?? httpStatus ?? "") ? "denied" : "unavailable";
  if (status !== undefined) return new CleatError(kind, message || `gRPC status ${status}`);
  const isCut = httpStatus === undefined || text("content-type")?.startsWith("application/grpc");
  return new CleatError(kind, isCut ? "the connection was lost" : `the reply is HTTP ${httpStatus}, and not gRPC`);
}

export function connectionError(error: Error): CleatError {
  // A call that never started is cancelled, with the reason as its cause. A name with several addresses has several.
  const cause = error.cause instanceof Error ? error.cause : error;
  const first = cause instanceof AggregateError ? (cause.errors[0] as Error) : cause;
  return new CleatError("unavailable", first.message.trim(), { cause });
}
