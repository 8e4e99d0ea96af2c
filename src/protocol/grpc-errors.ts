import { Metadata, type ServiceError, status, type StatusObject } from "@grpc/grpc-js";
import { CleatError, ERROR_CODES, type ErrorCode, type ErrorReason } from "./errors.js";

/** A status message travels in a header, and some gRPC libraries refuse more than 8 KiB of those. */
const LONGEST_DETAILS = 600;

export function toGrpcError({ code, reason, message }: CleatError): StatusObject {
  const metadata = new Metadata();
  metadata.set("cleat-code", code);
  if (reason) metadata.set("cleat-reason", reason);
  const details = message.length > LONGEST_DETAILS ? `${message.slice(0, LONGEST_DETAILS).toWellFormed()}…` : message;
  return { code: ERROR_CODES[code].grpc, details, metadata };
}

/** Whatever did not come from Cleat itself is a failure to reach it. */
export function fromGrpcError(error: Partial<ServiceError>): CleatError {
  const [code] = error.metadata?.get("cleat-code") ?? [];
  const [reason] = error.metadata?.get("cleat-reason") ?? [];
  const message = error.details ?? error.message ?? "";
  if (typeof code === "string" && Object.hasOwn(ERROR_CODES, code)) {
    return new CleatError(code as ErrorCode, message, { reason: reason as ErrorReason | undefined });
  }
  const isRefusal = error.code === status.UNAUTHENTICATED || error.code === status.PERMISSION_DENIED;
  const cause = message.replace(/^No connection established\. Last error: (?:Error: )?|\.? Resolution note: $/g, "");
  return new CleatError(isRefusal ? "denied" : "unavailable", cause, { cause: error });
}
