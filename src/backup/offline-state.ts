// The lock state outside a running node.
import type { StateRecord } from "../raft/application.js";
import { allRecords } from "../statemachine/saving.js";
import { State } from "../statemachine/state.js";

/** Each batch is one synced write when it is restored. */
const BATCH_BYTES = 512 << 10;

export function emptyState(): State {
  const ignore = (): void => undefined;
  return new State({ event: ignore, ticketChanged: ignore, waited: ignore });
}

/** Every record, in key order. A batch is encoded only when it is asked for, so the state is never in memory twice. */
export function* batchesOf(state: State): Generator<StateRecord[]> {
  let [batch, bytes] = [[] as StateRecord[], 0];
  for (const record of allRecords(state)) {
    batch.push(record);
    bytes += record[0].length + record[1].length;
    if (bytes < BATCH_BYTES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
