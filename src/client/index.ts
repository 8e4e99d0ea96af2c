/// <reference lib="es2022" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { openClient } from "./open.js";
import { withTlsAdvice } from "./tls-advice.js";
import type { ConnectOptions, Locks } from "./types.js";

/** Returns at once. The first call finds a node. */
export function connect(options?: ConnectOptions): Locks {
  return openClient(options, withTlsAdvice);
}

export { CleatError, type ErrorCode, type ErrorReason } from "../protocol/errors.js";
export type { Json } from "../protocol/context.js";
export type {
  AdminReply,
  AuditEntry,
  Claim,
  Context,
  EventType,
  FreezeReply,
  GrantEnd,
  GrantReply,
  GrantResult,
  Holder,
  JobPage,
  JobSummary,
  LockDetail,
  LockEvent,
  LockSummary,
  MemberReply,
  Mode,
  PastGrant,
  Previous,
  StatusReply,
  VerifyReply,
  TokenListing,
  Waiter,
} from "../protocol/replies.js";
export type * from "./types.js";
