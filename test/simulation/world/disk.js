import { NOTHING_SAVED } from "../../../dist/raft/core/durable.js";
import { asStoredEntry } from "./encodings.js";

const endOf = (entry) => entry.firstIndex + entry.count - 1;

/** What survives a crash. The checkers read it directly. */
export class Disk {
  hardState = undefined;
  checkpoint = NOTHING_SAVED.checkpoint;
  base = NOTHING_SAVED.base;
  entries = [];
  records = new Map();
  /** Faults: how many times slower than usual it is, and until when it hangs. */
  slowness = 1;
  hungUntil = 0;

  get last() {
    const entry = this.entries.at(-1);
    return entry ? { index: endOf(entry), term: entry.term } : this.base;
  }

  /** What compaction has dropped was committed, and so counts as held. */
  holds({ index, term }) {
    return (
      index <= this.base.index ||
      this.entries.findLast((entry) => entry.firstIndex <= index && index <= endOf(entry))?.term === term
    );
  }

  /** The checkpoint's configuration and those after it, oldest first. */
  get configurations() {
    const later = this.entries.filter((entry) => entry.configuration && entry.firstIndex > this.checkpoint.index);
    return [this.checkpoint, ...later].map(({ configuration }) => configuration);
  }
}

/** One process's `Store` on a disk. Each call takes effect at some point before it returns, or dies with the process. */
export class DiskStore {
  #world;
  #process;
  #disk;
  #syncMs;
  #busyUntil = 0;
  /** The parts of a checkpoint that is not finished, which a crash takes back. */
  #parts = [];

  constructor(world, process, disk, syncMs) {
    this.#world = world;
    this.#process = process;
    this.#disk = disk;
    this.#syncMs = syncMs;
  }

  load() {
    return this.#inTurn(() => {
      const { hardState, checkpoint, base, entries } = this.#disk;
      return { hardState, checkpoint, base, entries: entries.map(asStoredEntry) };
    });
  }

  write(write, update) {
    return this.#inTurn(() => {
      const disk = this.#disk;
      const { hardState, checkpoint, base, keepThrough, entries } = write;
      const before = { hardState: disk.hardState, last: disk.last };
      if (base.index > disk.base.index) disk.entries = disk.entries.filter((entry) => entry.firstIndex > base.index);
      while (disk.entries.at(-1)?.firstIndex > keepThrough) disk.entries.pop();
      disk.entries.push(...entries);
      disk.hardState = hardState;
      disk.checkpoint = checkpoint;
      disk.base = base;
      if (update?.kind === "switch") [disk.records, this.#parts] = [update.staged.records, []];
      else if (update) this.#parts.push(update.changes);
      if (update?.kind === "part") this.#world.count("parts of checkpoints");
      if (update?.kind === "changes") {
        this.#world.count("checkpoints");
        for (const [key, value, isNew] of this.#parts.splice(0).flat()) {
          if (isNew && disk.records.has(key)) throw new Error(`The record ${key} is saved as new, and is not.`);
          if (value) disk.records.set(key, value);
          else disk.records.delete(key);
        }
      }
      this.#world.emit("written", this.#process.host, disk, before, entries);
    });
  }

  view() {
    return this.#inTurn(() => {
      const left = Array.from(this.#disk.records, (record) => ({ record, order: Buffer.from(record[0]) }))
        .sort((a, b) => Buffer.compare(b.order, a.order))
        .map(({ record }) => record);
      const next = async (maxBytes) => {
        if (this.#world.random.chance(0.2)) await this.#process.sleep(this.#syncMs);
        const records = [];
        for (let bytes = 0; bytes < maxBytes && left.length > 0; bytes += records.at(-1)[1].length)
          records.push(left.pop());
        return records;
      };
      return { checkpoint: this.#disk.checkpoint, next, close: async () => undefined };
    });
  }

  stage() {
    const records = new Map();
    return {
      records,
      add: (batch) => this.#inTurn(() => batch.forEach(([key, value]) => records.set(key, value))),
      discard: () => void this.#inTurn(() => records.clear()),
    };
  }

  close() {
    return this.#inTurn(() => undefined);
  }

  #inTurn(operation) {
    const world = this.#world;
    const tookMs = this.#syncMs * this.#disk.slowness * world.random.between(0.3, 1.7);
    this.#busyUntil = Math.max(world.now, this.#busyUntil, this.#disk.hungUntil) + tookMs;
    const leftMs = this.#busyUntil - world.now;
    return new Promise((resolve) => {
      if (world.random.chance(0.7)) return void world.after(leftMs, () => resolve(operation()), this.#process);
      // A crash between these two leaves on the disk what the process never heard had got there.
      let result;
      world.after(leftMs - tookMs / 2, () => (result = operation()), this.#process);
      world.after(leftMs, () => resolve(result), this.#process);
    });
  }
}
