// Reads the store of a member that is not running, and leaves its contents as they are.

import { cp, mkdtemp, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Run, StateRecord } from "../application.js";
import { StoreError } from "../errors.js";
import { DAMAGED_DATABASE, DATABASE } from "./data-directory.js";
import { openDatabase } from "./database.js";
import { explain } from "./explain.js";
import { ifMissing } from "./if-missing.js";
import { DoubtfulWriteError, dropDoubtfulWrite } from "./last-write.js";
import { LevelStore } from "./level-store.js";
import { readBatches } from "./store.js";

const BATCH_BYTES = 256 << 10;

export interface StoppedStore {
  readonly clusterId: string;
  /** The last index of its log, and that entry's term. */
  readonly index: number;
  readonly term: number;
  /** All that follows the checkpoint, committed or not. */
  readonly runs: readonly Run[];
  /** Its last write could not be read, and may have been acknowledged. */
  readonly lacksLastWrite: boolean;
}

type AddRecords = (records: readonly StateRecord[]) => void;

/** Passes the checkpoint's records to `add`, in key order. Rejects with a `StoreError`. */
export async function readStoppedStore(directory: string, add: AddRecords): Promise<StoppedStore> {
  try {
    const [path, aside] = [join(directory, DATABASE), join(directory, DAMAGED_DATABASE)];
    const found = await stat(path).catch(ifMissing(undefined));
    if (!found) throw new StoreError("foreign", "holds no store. Give the directory that a node had as --data.");
    // LevelDB writes files even to read, and the node could not open those of another user.
    if (found.uid !== (process.geteuid?.() ?? found.uid)) {
      throw new StoreError("foreign", `belongs to user ${found.uid}. Run this as that user, or on a copy.`);
    }
    let store = await salvage(directory, path, add);
    // If a majority have set their stores aside, nobody refills the new ones, and the old ones are all that there is.
    if (!store && (await stat(aside).catch(ifMissing(undefined)))) store = await salvage(directory, aside, add);
    if (!store) throw new StoreError("foreign", "holds nothing of any running cluster yet. Use another member's.");
    return store;
  } catch (error) {
    throw explain(directory, error);
  }
}

/** A doubtful write is dropped only from a copy, so that the node still refuses to run without it. */
async function salvage(directory: string, path: string, add: AddRecords): Promise<StoppedStore | undefined> {
  try {
    return await read(directory, path, add);
  } catch (error) {
    if (!(error instanceof DoubtfulWriteError)) throw error;
  }
  const copy = await mkdtemp(join(directory, ".salvage-"));
  try {
    await cp(path, copy, { recursive: true });
    await dropDoubtfulWrite(copy);
    const store = await read(directory, copy, add);
    return store && { ...store, lacksLastWrite: true };
  } finally {
    await rm(copy, { recursive: true, force: true });
  }
}

/** Undefined if the store is empty. */
async function read(directory: string, path: string, add: AddRecords): Promise<StoppedStore | undefined> {
  const database = await openDatabase(path);
  let store: LevelStore | undefined;
  try {
    const head = await database.readHead();
    const clusterId = head.hardState?.clusterId;
    if (clusterId === undefined || head.lastIndex === 0) return undefined;
    store = new LevelStore({ directory, database, head, configured: () => Promise.resolve() });
    const { checkpoint, base, entries } = await store.load();
    for await (const records of readBatches(await store.view(true), BATCH_BYTES)) add(records);
    const runs = entries.filter((entry) => entry.kind === "run").filter((run) => run.firstIndex > checkpoint.index);
    return { clusterId, index: head.lastIndex, term: (entries.at(-1) ?? base).term, runs, lacksLastWrite: false };
  } finally {
    await (store ?? database).close();
  }
}
