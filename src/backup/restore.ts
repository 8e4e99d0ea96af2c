// From a backup to the data directory of a new cluster's first member.
import { CleatError } from "../protocol/errors.js";
import { newSecret } from "../protocol/secrets.js";
import { restoreStore, StoreError } from "../raft/index.js";
import { quarantineRecord, RecordLoader } from "../statemachine/loading.js";
import { leaseEnded } from "../statemachine/refusals.js";
import { addLease, removeLease } from "../statemachine/rules/leases.js";
import { endWaiter, setLease } from "../statemachine/rules/tickets.js";
import type { State } from "../statemachine/state.js";
import { type BackupHeader, type BackupSummary, decodeBackup } from "./format.js";
import { batchesOf, emptyState } from "./offline-state.js";

export interface RestoreOptions {
  /** What messages call the backup. */
  readonly subject: string;
  readonly chunks: AsyncIterable<Uint8Array>;
  readonly directory: string;
  /** How long to hold back grants: milliseconds, or the longest TTL of any lease. */
  readonly quarantine: number | "longestLease" | undefined;
}

export interface RestoreSummary extends BackupSummary {
  readonly locks: number;
  readonly grants: number;
  readonly quarantine_ms: number;
}

/** Verifies and loads the whole backup before it writes anything. Throws `invalid`. */
export async function restoreBackup(options: RestoreOptions): Promise<RestoreSummary> {
  const { subject, chunks, directory, quarantine } = options;
  const loading = <Result>(step: () => Result): Result => {
    try {
      return step();
    } catch (cause) {
      throw new CleatError("invalid", `${subject} cannot be loaded: ${(cause as Error).message}`, { cause });
    }
  };
  const state = emptyState();
  const loader = new RecordLoader(state);
  const summary = await decodeBackup(subject, chunks, ([key, value]) => loading(() => loader.add(key, value)));
  const records = loading(() => {
    cutOffCallers(state);
    if (quarantine !== undefined) {
      loader.add(...quarantineRecord(quarantine === "longestLease" ? undefined : quarantine));
    }
    return batchesOf(state);
  });
  await restoreStore(directory, { index: indexBeyond(summary, Date.now()), records }).catch((cause: unknown) => {
    throw cause instanceof StoreError ? new CleatError("invalid", cause.message, { cause }) : cause;
  });
  const quarantineMs = Math.max(0, (state.quarantine?.dueAt ?? 0) - state.now);
  return { ...summary, locks: state.locks.size, grants: state.tickets.size, quarantine_ms: quarantineMs };
}

/**
 * An index beyond any that the old cluster can have reached, since none commits an index every microsecond. The first
 * start uses the time in microseconds instead if that is higher, as it is unless the old cluster was itself restored on
 * a clock that ran ahead.
 */
function indexBeyond({ index, time_ms }: BackupHeader, nowMs: number): number {
  return index + Math.max(0, nowMs - time_ms) * 1000;
}

/**
 * A client that outlives the old cluster may have released and acquired locks since the backup. If it could renew its
 * lease, it would keep alive grants that it no longer knows of. So each lease gets a new id and one last TTL, in which
 * its holders learn that their grants are lost. Waiters are ended at once, since nobody could collect their grants.
 */
function cutOffCallers(state: State): void {
  for (const ticket of [...state.tickets.values()]) {
    if (ticket.status === "waiting") endWaiter(state, ticket, () => leaseEnded().error);
  }
  for (const old of [...state.leases.values()].filter(({ dueAt }) => dueAt > state.now)) {
    const lease = addLease(state, newSecret(), old.ttlMs);
    while (old.tickets.first) setLease(state, old.tickets.first, lease);
    removeLease(state, old);
    state.leaseTimers.schedule(lease, state.now + lease.ttlMs);
  }
}
