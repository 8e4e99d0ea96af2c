// The lock state outside a running node.
import type { StateRecord } from "../raft/application.js";
import { allRecords } from "../statemachine/records.js";
import { State } from "../statemachine/state.js";

/** Each batch is one synced write when it is restored. */
const BATCH_RECORDS = 5000;

export function emptyState(): State {
  const ignore = (): void => undefined;
  return new State({ event: ignore, ticketChanged: ignore, waited: ignore });
}

/** Every record, in key order. */
export function batchesOf(state: State): StateRecord[][] {
  const records = allRecords(state).filter((record): record is [string, Uint8Array] => record[1] !== undefined);
  const batches: StateRecord[][] = [];
  for (let at = 0; at < records.length; at += BATCH_RECORDS) batches.push(records.slice(at, at + BATCH_RECORDS));
  return batches;
}
