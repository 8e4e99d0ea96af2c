import type { Logger } from "pino";
import type { Member } from "../node/member.js";
import type { Overload } from "../overload/overload.js";
import { CleatError } from "../protocol/errors.js";
import type { StatusReply } from "../protocol/replies.js";
import type { Access } from "./access/access.js";
import type { Backups } from "./backups.js";
import type { Commands } from "./commands.js";
import type { Health } from "./health/health.js";
import type { Membership } from "./membership.js";
import type { Metrics } from "./metrics.js";
import type { OpenStreams } from "./open-streams.js";

/** The running node, as REST and gRPC see it. */
export interface Backend {
  readonly member: Member;
  readonly health: Health;
  readonly commands: Commands;
  readonly membership: Membership;
  readonly backups: Backups;
  readonly access: Access;
  readonly streams: OpenStreams;
  readonly overload: Overload;
  readonly metrics: Metrics;
  readonly logger: Logger;
  /** The member's, with all that `health` adds. */
  status(): StatusReply;
  /** Whether this node can reach a majority now, and means to stay. */
  isReady(): Promise<boolean>;
}

/** What a caller is told of an error. One that is not a refusal is our own fault, and its details go to the log alone. */
export function toCallerError(error: unknown, logger: Logger): CleatError {
  if (error instanceof CleatError) return error;
  logger.error({ stack: error instanceof Error ? error.stack : String(error) }, "a request failed unexpectedly");
  const message = "The node met an internal error, so the outcome is unknown. Its log has the details.";
  return new CleatError("unavailable", message, { reason: "outcome_unknown" });
}
