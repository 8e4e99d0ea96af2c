import { createHash } from "node:crypto";
import type { StateRecord } from "../../raft/application.js";

/**
 * Digests a state's records, a batch in each turn of the event loop. Members compare the result, so its form is part of
 * version 2 of the rules. Gives null if it is abandoned.
 */
export async function digestOf(
  batches: AsyncIterable<readonly StateRecord[]>,
  isAbandoned: () => boolean,
): Promise<string | null> {
  const hash = createHash("sha256");
  for await (const records of batches) {
    if (isAbandoned()) return null;
    for (const [key, value] of records) hash.update(`${key.length} ${value.length} ${key}`).update(value);
  }
  return hash.digest("hex").slice(0, 32);
}
