import type { Locks } from "../../client/types.js";
import { hasCode } from "../../protocol/errors.js";
import { REQUEST_LIMITS } from "../../protocol/limits.js";
import type { Holder, LockDetail, Waiter } from "../../protocol/replies.js";
import { listAll } from "../listing.js";
import type { Names } from "./names.js";
import type { LockInfo, LockManagerSnapshot } from "./types.js";

export const SCOPE = "web-locks";

export async function takeSnapshot(locks: Locks, names: Names): Promise<LockManagerSnapshot> {
  const { prefix } = names;
  // A lock can have waiters and no holder, as during its `lock_delay`.
  const [held, contended] = await Promise.all([
    listAll(locks, { prefix, held: true }),
    locks.ls({ prefix, held: false, order: "contended", limit: REQUEST_LIMITS.pageSize }),
  ]);
  const inUse = new Set([...held, ...contended.locks.filter((lock) => lock.waiter_count > 0)].map(({ name }) => name));
  const details = (await Promise.all([...inUse].map((name) => showIfThere(locks, name)))).flat();

  // Ids rise with the order in which requests reached the cluster, whatever their names.
  const list = (entriesOf: (lock: LockDetail) => readonly (Holder | Waiter)[]): LockInfo[] =>
    details
      .flatMap((lock) => entriesOf(lock).map((entry) => ({ stored: lock.name, entry })))
      .sort((a, b) => a.entry.id - b.entry.id)
      .map(({ stored, entry: { note, mode, claim, owner } }) => ({
        name: names.original(stored, note),
        mode,
        clientId: claim?.scope === SCOPE ? claim.holder : owner,
      }));
  return { held: list((lock) => lock.holders), pending: list((lock) => lock.waiters) };
}

async function showIfThere(locks: Locks, name: string): Promise<LockDetail[]> {
  try {
    return [await locks.show(name)];
  } catch (error) {
    if (hasCode(error, "not_found", "deleted")) return [];
    throw error;
  }
}
