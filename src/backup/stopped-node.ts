// A backup from a data directory, for when there is no majority to ask.
import { CleatError } from "../protocol/errors.js";
import { StoreError } from "../raft/errors.js";
import { readStoppedStore, type StoppedStore } from "../raft/storage/stopped-store.js";
import { applyEntry } from "../statemachine/apply.js";
import { decodeEntry } from "../statemachine/encoding.js";
import { RecordLoader } from "../statemachine/loading.js";
import { encodeBackup } from "./format.js";
import { batchesOf, emptyState } from "./offline-state.js";

const UNHEARD = { stamped: (): void => undefined, applied: (): void => undefined };

export type LogEnd = Pick<StoppedStore, "term" | "lacksLastWrite">;

/**
 * Applies the whole log, since a member does not save how much of it was committed. That is safe because no caller was
 * told the outcome of an uncommitted command, so such a command is allowed to take effect.
 */
export async function* backupStoppedNode(
  directory: string,
  onRead?: (end: LogEnd) => void,
): AsyncGenerator<Uint8Array> {
  const state = emptyState();
  const loader = new RecordLoader(state);
  const { clusterId, index, runs, ...end } = await readStoppedStore(directory, (records) => {
    for (const [key, value] of records) loader.add(key, value);
  }).catch((cause: unknown) => {
    throw cause instanceof StoreError ? new CleatError("invalid", cause.message, { cause }) : cause;
  });
  onRead?.(end);
  for (const { firstIndex, data } of runs) applyEntry(state, firstIndex, decodeEntry(data), UNHEARD);
  // A cluster that has never stamped an entry has no time of its own.
  const header = { cluster_id: clusterId, index, time_ms: Math.floor(state.wall) || Date.now() };
  yield* encodeBackup(header, batchesOf(state));
}
