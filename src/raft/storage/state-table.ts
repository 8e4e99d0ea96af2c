// The state's records in the database. Writes go through `LevelStore`, which puts them in order and into its batches.

import type { StateChange, StateRecord } from "../application.js";
import type { Database, WriteBatch } from "./database.js";
import * as format from "./records.js";
import { damage, type Head, Tally } from "./records.js";
import type { StateView } from "./store.js";

/** How many records are read, or swept away, in one step. */
export const STEP_RECORDS = 2000;
/**
 * How many are read in one step by a member that is serving. A read allocates all its buffers at once, and while V8 is
 * collecting because of memory outside the heap, each allocation costs about a millisecond of marking.
 */
const GENTLE_STEP_RECORDS = 24;
export const READ_AHEAD = { highWaterMarkBytes: 256 << 10, fillCache: false };

/** A checkpoint of which some parts are written. */
class Unfinished {
  parts = 0;
  /** A reference count: one for the checkpoint itself, and one for each view that reads `before`. */
  #users = 1;

  constructor(
    readonly tally: Tally,
    /** The database before the first part, which is what a view must show meanwhile. */
    readonly before: ReturnType<Database["snapshot"]>,
  ) {}

  retain(): void {
    this.#users++;
  }

  release(): void {
    if (--this.#users === 0) this.before.close().catch(() => undefined);
  }
}

export class StateTable {
  readonly #database: Database;
  #unfinished: Unfinished | undefined;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Undoes, newest first, the parts of a checkpoint that was never finished. */
  async rollBack(): Promise<void> {
    for await (const [key, sealed] of this.#database.iterator({ ...format.UNDO_RANGE, reverse: true, ...READ_AHEAD })) {
      const batch: WriteBatch = format
        .decodeUndo(key, sealed)
        .map(([name, value]) => (value ? { type: "put", key: name, value } : { type: "del", key: name }));
      await this.#database.commit([...batch, { type: "del", key }]);
    }
  }

  /** Adds to the batch one part of an unfinished checkpoint, and a record of how to undo it. */
  async addPart(batch: WriteBatch, state: Head["state"], changes: readonly StateChange[]): Promise<void> {
    const unfinished = (this.#unfinished ??= new Unfinished(Tally.of(state), this.#database.snapshot()));
    const { keys, replaced } = await this.#change(batch, unfinished.tally, changes);
    const key = format.undoKey(unfinished.parts++);
    const undo = keys.map((name, at) => [name, replaced[at] ?? null] as const);
    batch.push({ type: "put", key, value: format.encode(key, undo) });
  }

  /** Adds to the batch the last changes of a checkpoint. Returns what the head is to say of the state. */
  async addLast(batch: WriteBatch, state: Head["state"], changes: readonly StateChange[]): Promise<Head["state"]> {
    const tally = this.#unfinished?.tally ?? Tally.of(state);
    await this.#change(batch, tally, changes);
    this.forgetParts(batch);
    return { ...tally };
  }

  /** Deletes the undo records in this batch, which makes the parts written so far permanent. */
  forgetParts(batch: WriteBatch): void {
    if (!this.#unfinished) return;
    for (let part = 0; part < this.#unfinished.parts; part++) batch.push({ type: "del", key: format.undoKey(part) });
    this.#unfinished.release();
    this.#unfinished = undefined;
  }

  view({ checkpoint, state }: Head, isForLoading = false): StateView {
    const prefixLength = format.statePrefix(state.generation).length;
    let unfinished = this.#unfinished;
    unfinished?.retain();
    // Without a snapshot, an iterator reads the database as it was when the iterator was made.
    const snapshot = unfinished?.before;
    const iterator = this.#database.iterator({ ...format.stateRange(state.generation), ...READ_AHEAD, snapshot });
    const seen = new Tally(state.generation);
    const readAhead = (): Promise<[string, Buffer][]> => {
      const reading = iterator.nextv(isForLoading ? STEP_RECORDS : GENTLE_STEP_RECORDS);
      // A view that is closed early never awaits its last read.
      reading.catch(() => undefined);
      return reading;
    };
    let ahead = readAhead();
    /** The last is the next. */
    let unread: [string, Buffer][] = [];
    const refill = async (): Promise<void> => {
      unread = (await ahead).reverse();
      if (unread.length > 0) ahead = readAhead();
      else if (seen.count !== state.count || seen.digest !== state.digest) throw damage("records are lost or stale");
    };
    const next = async (maxBytes: number): Promise<StateRecord[]> => {
      const records: StateRecord[] = [];
      for (let bytes = 0; bytes < maxBytes && records.length < STEP_RECORDS;) {
        if (unread.length === 0) await refill();
        const [key, sealed] = unread.pop() ?? [];
        if (key === undefined || sealed === undefined) break;
        records.push([key.slice(prefixLength), format.unseal(key, sealed)]);
        seen.add(sealed);
        bytes += key.length + sealed.length;
      }
      return records;
    };
    const close = async (): Promise<void> => {
      await iterator.close();
      unfinished?.release();
      unfinished = undefined;
    };
    return { checkpoint, next, close };
  }

  async #change(
    batch: WriteBatch,
    tally: Tally,
    changes: readonly StateChange[],
  ): Promise<{ keys: string[]; replaced: (Buffer | undefined)[] }> {
    const operations = format.sealChanges(tally, changes);
    const keys = operations.map(({ key }) => key);
    // Skip keys known to be new: reads that miss make LevelDB compact, which costs several times what the writes do.
    const sought = keys.filter((_, at) => !changes[at]?.[2]);
    const found = (await this.#database.getMany(sought)) as (Buffer | undefined)[];
    for (const sealed of found) if (sealed) tally.remove(sealed);
    let next = 0;
    const replaced = changes.map(([, , isNew]) => (isNew ? undefined : found[next++]));
    for (const operation of operations) batch.push(operation);
    return { keys, replaced };
  }
}
