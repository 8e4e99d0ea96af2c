import type { Holder } from "./replies.js";

/** Each error code with its HTTP status, gRPC status and exit code. */
export const ERROR_CODES = {
  busy: { http: 409, grpc: 10, exit: 1 },
  timeout: { http: 409, grpc: 10, exit: 1 },
  superseded: { http: 409, grpc: 10, exit: 1 },
  exists: { http: 409, grpc: 6, exit: 1 },
  not_found: { http: 404, grpc: 5, exit: 1 },
  invalid: { http: 400, grpc: 3, exit: 2 },
  bad_token: { http: 403, grpc: 7, exit: 3 },
  token_paused: { http: 403, grpc: 7, exit: 3 },
  denied: { http: 403, grpc: 7, exit: 3 },
  deleted: { http: 410, grpc: 9, exit: 3 },
  lost: { http: 410, grpc: 9, exit: 3 },
  deadlock: { http: 409, grpc: 10, exit: 3 },
  limit: { http: 429, grpc: 8, exit: 3 },
  unavailable: { http: 503, grpc: 14, exit: 4 },
} as const;

export type ErrorCode = keyof typeof ERROR_CODES;

/** A newer node may answer with a code that this release does not know. That is a refusal, like `denied`. */
export function statusesOf(code: string): { readonly http: number; readonly grpc: number; readonly exit: number } {
  return Object.hasOwn(ERROR_CODES, code) ? ERROR_CODES[code as ErrorCode] : ERROR_CODES.denied;
}

/** Narrows a code, for callers that act on the difference. */
export type ErrorReason =
  /** `busy` or `timeout`: a freeze, or a restore's quarantine, holds the lock back. */
  | "frozen"
  /** `superseded`: the lock has been granted with this very serial. */
  | "serial_taken"
  /** `superseded`: the lock has been granted with a higher serial, and its history does not show this one. */
  | "serial_passed"
  /** `lost`, on a stream only: another request under the same `as` was granted. Ask again to get that grant. */
  | "granted_as"
  /** `invalid`: the caller's `clock` is far from the cluster's. */
  | "clock_skew"
  /** `limit`: the request is too big, which HTTP calls 413. */
  | "too_large"
  /** `limit`: this node turned this attempt away; a later one may pass. */
  | "overloaded"
  /** `limit`: the cluster's state has used up its budget of memory. */
  | "state_full"
  /** `invalid`: the request needs rules that not every member knows yet. */
  | "needs_upgrade"
  /** `invalid`: the caller named a cluster, and the node is of another. */
  | "wrong_cluster"
  /** `unavailable`: the command may or may not have taken effect. */
  | "outcome_unknown"
  /** `unavailable`, on a stream only: the command has taken effect, and is being carried out in slices. */
  | "in_progress"
  /** `lost`: the cluster no longer knows the client id. */
  | "client_ended"
  /** `lost`: the cluster no longer knows the lease. */
  | "lease_ended"
  /** `lost`, under an idempotency key: the waiter lost its place while its caller was away. */
  | "not_repeated"
  /** `lost`: the cluster no longer knows the token, nor why it ended. */
  | "token_ended";

/** An error as plain data, as it is stored and sent. */
export interface Refusal {
  readonly code: ErrorCode;
  readonly message: string;
  readonly reason?: ErrorReason | null;
  /** For `busy` and `timeout`: the first few grants in the way. */
  readonly holders?: readonly Holder[];
}

export class CleatError extends Error {
  override readonly name = "CleatError";
  readonly code: ErrorCode;
  readonly reason: ErrorReason | undefined;
  /** For `busy` and `timeout`: the first few grants in the way. */
  readonly holders: readonly Holder[];

  constructor(code: ErrorCode, message: string, details: Pick<Refusal, "reason" | "holders"> & ErrorOptions = {}) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.reason = details.reason ?? undefined;
    this.holders = details.holders ?? [];
  }
}

export function badTokenMessage(name: string): string {
  return `That token does not hold ${name}: its grant has ended, or it is not this lock's.`;
}

export function toError(refusal: Refusal): CleatError {
  return new CleatError(refusal.code, refusal.message, refusal);
}

export function toRefusal({ code, message, reason, holders }: CleatError): Refusal {
  return { code, message, reason, holders };
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is CleatError {
  return error instanceof CleatError && codes.includes(error.code);
}

export const invalid = (message: string): CleatError => new CleatError("invalid", message);
