import { hasCode } from "../protocol/errors.js";

/** Whether the same call may succeed if it is retried a little later. */
export function isTransient(error: unknown): boolean {
  return hasCode(error, "unavailable") || (hasCode(error, "limit") && error.reason === "overloaded");
}
