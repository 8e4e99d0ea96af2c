import { assert } from "../../runtime/assert.js";
import type { StateChange, StateRecord } from "../application.js";
import { NOTHING_SAVED, type Saved, type Write } from "../core/durable.js";
import type { LogEntry } from "../core/entry.js";
import type { StagedState, StateUpdate, StateView, Store } from "./store.js";

/** A store without a disk. Each call takes effect at once, and it can be loaded again after `close`. */
export class MemoryStore implements Store {
  #head: Omit<Saved, "entries"> = NOTHING_SAVED;
  #entries: LogEntry[] = [];
  #records = new Map<string, Uint8Array>();
  #parts: (readonly StateChange[])[] = [];
  readonly #staged = new WeakMap<StagedState, Map<string, Uint8Array>>();

  load(): Promise<Saved> {
    this.#parts = [];
    return Promise.resolve({ ...this.#head, entries: [...this.#entries] });
  }

  write({ hardState, checkpoint, base, keepThrough, entries }: Write, state: StateUpdate | undefined): Promise<void> {
    if (base.index > this.#head.base.index)
      this.#entries = this.#entries.filter((each) => each.firstIndex > base.index);
    while ((this.#entries.at(-1)?.firstIndex ?? 0) > keepThrough) this.#entries.pop();
    for (const entry of entries) this.#entries.push(entry);
    this.#head = { hardState, checkpoint, base };
    if (state?.kind === "switch") {
      const records = this.#staged.get(state.staged);
      assert(records, "the state was staged in this store");
      this.#records = records;
      this.#parts = [];
    } else if (state) this.#parts.push(state.changes);
    for (const [key, value] of state?.kind === "changes" ? this.#parts.splice(0).flat() : []) {
      if (value) this.#records.set(key, new Uint8Array(value));
      else this.#records.delete(key);
    }
    return Promise.resolve();
  }

  view(): Promise<StateView> {
    const remaining = [...this.#records]
      .map((record) => ({ record, order: Buffer.from(record[0]) }))
      .sort((a, b) => Buffer.compare(b.order, a.order));
    const next = (maxBytes: number): Promise<StateRecord[]> => {
      const records: StateRecord[] = [];
      for (let bytes = 0; bytes < maxBytes;) {
        const item = remaining.pop();
        if (!item) break;
        records.push(item.record);
        bytes += item.order.length + item.record[1].length;
      }
      return Promise.resolve(records);
    };
    return Promise.resolve({ checkpoint: this.#head.checkpoint, next, close: () => Promise.resolve() });
  }

  stage(): StagedState {
    const records = new Map<string, Uint8Array>();
    const staged: StagedState = {
      add(batch) {
        for (const [key, value] of batch) records.set(key, value);
        return Promise.resolve();
      },
      discard: () => records.clear(),
    };
    this.#staged.set(staged, records);
    return staged;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
