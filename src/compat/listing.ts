import type { ListOptions, Locks } from "../client/types.js";
import { REQUEST_LIMITS } from "../protocol/limits.js";
import type { LockSummary } from "../protocol/replies.js";

/** Every page of `ls`. */
export async function listAll(locks: Locks, options: ListOptions): Promise<LockSummary[]> {
  const found: LockSummary[] = [];
  let after: string | undefined;
  do {
    const page = await locks.ls({ ...options, after, limit: REQUEST_LIMITS.pageSize });
    found.push(...page.locks);
    after = page.next ?? undefined;
  } while (after !== undefined);
  return found;
}
