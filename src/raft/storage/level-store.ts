import { assert } from "../../runtime/assert.js";
import type { Configuration } from "../core/configuration.js";
import type { Saved, Write } from "../core/durable.js";
import { isContiguous, lastIndexOf, type LogEntry } from "../core/entry.js";
import type { Database, WriteBatch } from "./database.js";
import { explain } from "./explain.js";
import * as format from "./records.js";
import { damage, type Head, type KeyRange, Tally } from "./records.js";
import { READ_AHEAD, StateTable, STEP_RECORDS } from "./state-table.js";
import type { StagedState, StateUpdate, StateView, Store } from "./store.js";

export interface LevelStoreOptions {
  /** The data directory, for messages. */
  readonly directory: string;
  readonly database: Database;
  readonly head: Head;
  /** Told of the latest configuration on loading, and whenever a write saves a newer one. */
  readonly configured: (clusterId: string | undefined, configuration: Configuration) => Promise<void>;
}

export class LevelStore implements Store {
  readonly #options: LevelStoreOptions;
  readonly #database: Database;
  readonly #table: StateTable;
  readonly #staged = new WeakMap<StagedState, Tally>();
  readonly #heads = new format.HeadEncoder();
  #head: Head;
  #lastGeneration: number;
  /** Where each saved entry starts, which is its key. */
  #firstIndexes: number[] = [];
  /** After one task fails, all later ones do. LevelDB would accept writes after a failed one, and then lose them. */
  #queue: Promise<unknown> = Promise.resolve();
  /** The tasks that have not succeeded yet. */
  #queued = 0;
  #closed = false;

  constructor(options: LevelStoreOptions) {
    this.#options = options;
    this.#database = options.database;
    this.#table = new StateTable(options.database);
    this.#head = options.head;
    this.#lastGeneration = options.head.state.generation;
  }

  load(): Promise<Saved> {
    return this.#enqueue(async () => {
      const { hardState, checkpoint, base, lastIndex, state } = this.#head;
      const entries: LogEntry[] = [];
      const iterator = this.#database.iterator({ gte: format.entryKey(base.index + 1), lt: "m", ...READ_AHEAD });
      for await (const [key, sealed] of iterator) entries.push(format.decodeEntry(key, sealed));
      const last = entries.at(-1);
      if (!isContiguous(base.index, entries) || (last ? lastIndexOf(last) : base.index) !== lastIndex) {
        throw damage("entries are missing from its log");
      }
      this.#firstIndexes = entries.map(({ firstIndex }) => firstIndex);
      await this.#table.rollBack();
      // Delete any snapshot that was partly staged before a crash, since its generation will be used again.
      await this.#database.clear({ gte: format.stateRange(state.generation).lt, lt: "t" });
      this.#sweep({ gte: "l", lt: format.entryKey(base.index + 1) });
      this.#sweep({ gte: "s", lt: format.statePrefix(state.generation) });
      await this.#report(entries);
      return { hardState, checkpoint, base, entries };
    });
  }

  write(write: Write, update: StateUpdate | undefined): Promise<void> {
    return this.#enqueue(async () => {
      const { hardState, checkpoint, base, keepThrough, entries } = write;
      const previous = this.#head;
      const batch: WriteBatch = [];
      const state = update ? await this.#updateState(batch, update) : previous.state;
      const keptCount = this.#firstIndexes.findLastIndex((index) => index <= keepThrough) + 1;
      for (const index of this.#firstIndexes.splice(keptCount))
        batch.push({ type: "del", key: format.entryKey(index) });
      for (const entry of entries) {
        const key = format.entryKey(entry.firstIndex);
        batch.push({ type: "put", key, value: format.encode(key, entry) });
        this.#firstIndexes.push(entry.firstIndex);
      }
      const last = entries.at(-1);
      const lastIndex = last ? lastIndexOf(last) : keepThrough;
      const head = { ...previous, hardState, checkpoint, base, lastIndex, state };
      batch.push({ type: "put", key: format.HEAD_KEY, value: this.#heads.encode(head) });
      await this.#database.commit(batch);
      this.#head = head;

      if (base.index > previous.base.index) {
        this.#firstIndexes = this.#firstIndexes.filter((index) => index > base.index);
        this.#sweep({ gte: format.entryKey(previous.base.index + 1), lt: format.entryKey(base.index + 1) });
      }
      if (state.generation !== previous.state.generation) this.#sweep(format.stateRange(previous.state.generation));
      if (update?.kind === "switch" || entries.some(({ kind }) => kind === "configuration"))
        await this.#report(entries);
    });
  }

  view(isForLoading = false): Promise<StateView> {
    return this.#enqueue(() => {
      const view = this.#table.view(this.#head, isForLoading);
      return { ...view, next: (maxBytes) => view.next(maxBytes).catch(this.#explain) };
    });
  }

  stage(): StagedState {
    const tally = new Tally(++this.#lastGeneration);
    const staged: StagedState = {
      // Each chunk is synced, since syncing only the switch would miss the write-ahead files that LevelDB has closed.
      add: (records) => this.#enqueue(() => this.#database.commit(format.sealChanges(tally, records))),
      discard: () => this.#sweep(format.stateRange(tally.generation)),
    };
    this.#staged.set(staged, tally);
    return staged;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#queue.catch(() => undefined);
    await this.#database.close();
  }

  async #updateState(batch: WriteBatch, update: StateUpdate): Promise<Head["state"]> {
    const { state } = this.#head;
    if (update.kind === "changes") return this.#table.addLast(batch, state, update.changes);
    if (update.kind === "part") return this.#table.addPart(batch, state, update.changes).then(() => state);
    const tally = this.#staged.get(update.staged);
    assert(tally, "the state was staged in this store");
    this.#table.forgetParts(batch);
    return { ...tally };
  }

  #report(entries: readonly LogEntry[]): Promise<void> {
    const { configuration } = entries.findLast((entry) => entry.kind === "configuration") ?? this.#head.checkpoint;
    return this.#options.configured(this.#head.hardState?.clusterId, configuration);
  }

  /** Deletes keys that the head no longer refers to, in steps between the writes that someone is waiting for. */
  #sweep(range: KeyRange): void {
    if (this.#closed) return;
    const step = async (): Promise<void> => {
      const keys = await this.#database.keys({ ...range, limit: STEP_RECORDS, ...READ_AHEAD }).all();
      const batch: WriteBatch = keys.map((key) => ({ type: "del", key }));
      await this.#database.commit(batch);
      if (keys.length === STEP_RECORDS) this.#sweep({ gte: keys.at(-1) ?? range.gte, lt: range.lt });
    };
    // A failure stays in the queue, and so fails the next write.
    this.#enqueue(step).catch(() => undefined);
  }

  /** With nothing ahead of it, a task starts before this returns, so that the disk works while its caller goes on. */
  #enqueue<Result>(task: () => Result | Promise<Result>): Promise<Result> {
    const run = async (): Promise<Result> => {
      try {
        const result = await task();
        this.#queued--;
        return result;
      } catch (error) {
        return this.#explain(error);
      }
    };
    const result = this.#queued++ === 0 ? run() : this.#queue.then(run);
    this.#queue = result;
    return result;
  }

  readonly #explain = (error: unknown): never => {
    throw explain(this.#options.directory, error);
  };
}
