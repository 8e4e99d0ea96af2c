// Reads the store of a member that is not running, and leaves its contents as they are.

import { stat } from "node:fs/promises";
import { join } from "node:path";
import type { Run, StateRecord } from "../application.js";
import { StoreError } from "../errors.js";
import { DATABASE } from "./data-directory.js";
import { type Database, ifMissing, openDatabase } from "./database.js";
import { explain } from "./explain.js";
import { LevelStore } from "./level-store.js";
import { readBatches } from "./store.js";

const BATCH_BYTES = 256 << 10;

export interface StoppedStore {
  readonly clusterId: string;
  /** The last index of its log. */
  readonly index: number;
  /** All that follows the checkpoint, committed or not. */
  readonly runs: readonly Run[];
}

/** Passes the checkpoint's records to `add`, in key order. Rejects with a `StoreError`. */
export async function readStoppedStore(
  directory: string,
  add: (records: readonly StateRecord[]) => void,
): Promise<StoppedStore> {
  let database: Database | undefined;
  let store: LevelStore | undefined;
  try {
    const path = join(directory, DATABASE);
    const found = await stat(path).catch(ifMissing(undefined));
    if (!found) throw new StoreError("foreign", "holds no store. Give the directory that a node had as --data.");
    // LevelDB writes files even to read, and the node could not open those of another user.
    if (found.uid !== (process.geteuid?.() ?? found.uid)) {
      throw new StoreError("foreign", `belongs to user ${found.uid}. Run this as that user, or on a copy.`);
    }
    database = await openDatabase(path);
    const head = await database.readHead();
    const clusterId = head.hardState?.clusterId;
    if (clusterId === undefined || head.lastIndex === 0) {
      throw new StoreError("foreign", "holds nothing of any running cluster yet. Use another member's.");
    }
    store = new LevelStore({ directory, database, head, configured: () => Promise.resolve() });
    const { checkpoint, entries } = await store.load();
    for await (const records of readBatches(await store.view(true), BATCH_BYTES)) add(records);
    const runs = entries.filter((entry) => entry.kind === "run").filter((run) => run.firstIndex > checkpoint.index);
    return { clusterId, index: head.lastIndex, runs };
  } catch (error) {
    throw explain(directory, error);
  } finally {
    await (store ?? database)?.close();
  }
}
