import { assert } from "../../runtime/assert.js";
import type { Tuning } from "../tuning.js";
import type { Configuration } from "./configuration.js";
import type { Saved, Write } from "./durable.js";
import { type Checkpoint, lastIndexOf, type LogEntry, type Position, sizeOf } from "./entry.js";

/** All of the log that has not been compacted, in memory, with how much of it is committed and on disk. */
export class Log {
  base: Position;
  checkpoint: Checkpoint;
  commitIndex: number;
  durableIndex: number;
  #entries: LogEntry[];
  /** The configurations that entries after the checkpoint hold, oldest first. */
  #configurations: Configuration[] = [];
  /** What will be durable once the write in flight, if any, has finished. */
  #writtenIndex: number;
  #writtenCheckpoint: Checkpoint;

  constructor(saved: Saved) {
    this.base = saved.base;
    this.checkpoint = this.#writtenCheckpoint = saved.checkpoint;
    this.commitIndex = saved.checkpoint.index;
    this.#entries = [...saved.entries];
    this.durableIndex = this.#writtenIndex = this.lastIndex;
    for (const entry of saved.entries) {
      if (entry.kind === "configuration" && entry.firstIndex > this.commitIndex) {
        this.#configurations.push(entry.configuration);
      }
    }
  }

  get lastIndex(): number {
    const last = this.#entries.at(-1);
    return last ? lastIndexOf(last) : this.base.index;
  }

  get last(): Position {
    return { index: this.lastIndex, term: (this.#entries.at(-1) ?? this.base).term };
  }

  get configuration(): Configuration {
    return this.#configurations.at(-1) ?? this.checkpoint.configuration;
  }

  get committedConfiguration(): Configuration {
    return this.#configurationAt(this.commitIndex);
  }

  /** The configuration before the latest, until the latest has committed. From then on, the latest. */
  get outgoingConfiguration(): Configuration {
    return this.#configurationAt(Math.max(this.commitIndex, this.configuration.index - 1));
  }

  get hasUnwritten(): boolean {
    return this.#writtenIndex < this.lastIndex || this.#writtenCheckpoint !== this.checkpoint;
  }

  /** The entry that covers the index. */
  entryAt(index: number): LogEntry | undefined {
    return index > this.base.index ? this.#entries[this.#offsetOf(index)] : undefined;
  }

  /** False for an index past the log, or inside one of its runs. */
  mayEndEntry(index: number): boolean {
    const entry = this.entryAt(index);
    return entry ? lastIndexOf(entry) === index : index <= this.base.index;
  }

  termAt(index: number): number | undefined {
    return index === this.base.index ? this.base.term : this.entryAt(index)?.term;
  }

  /** The entries from an index on: at least one if there is any, and no more once they reach the size. */
  slice(fromIndex: number, maxBytes: number): LogEntry[] {
    const entries: LogEntry[] = [];
    for (let offset = this.#offsetOf(fromIndex), bytes = 0; bytes < maxBytes; offset++) {
      const entry = this.#entries[offset];
      if (!entry) break;
      entries.push(entry);
      bytes += sizeOf(entry);
    }
    return entries;
  }

  /** The highest index, up to the position's, at which this log could agree with one that holds the position. */
  lastPossibleMatch(position: Position): number {
    for (let offset = Math.min(this.#offsetOf(position.index), this.#entries.length - 1); offset >= 0; offset--) {
      const entry = this.#entries[offset];
      if (entry && entry.term <= position.term && lastIndexOf(entry) <= position.index) return lastIndexOf(entry);
    }
    return this.base.index;
  }

  append(entry: LogEntry): void {
    assert(entry.firstIndex === this.lastIndex + 1, "the log must have no gap");
    assert(entry.term >= (this.#entries.at(-1) ?? this.base).term, "terms never fall along the log");
    this.#entries.push(entry);
    if (entry.kind === "configuration") this.#configurations.push(entry.configuration);
  }

  /**
   * Takes a leader's entries. Only a conflict truncates the log, so that a delayed append cannot drop newer entries.
   */
  merge(entries: readonly LogEntry[]): void {
    for (const entry of entries) {
      if (entry.firstIndex <= this.base.index || this.termAt(entry.firstIndex) === entry.term) continue;
      if (entry.firstIndex <= this.lastIndex) this.#truncateAfter(entry.firstIndex - 1);
      this.append(entry);
    }
  }

  commit(index: number): void {
    if (index <= this.commitIndex) return;
    assert(index <= this.lastIndex, "only what is in the log can be committed");
    this.commitIndex = index;
  }

  /** Replaces the whole log by a snapshot that it does not reach, or conflicts with. */
  reset(checkpoint: Checkpoint): void {
    assert(checkpoint.index > this.commitIndex, "a snapshot replaces only a log that is behind it");
    this.#truncateAfter(this.commitIndex);
    this.#entries = [];
    this.#configurations = [];
    this.base = { index: checkpoint.index, term: checkpoint.term };
    this.checkpoint = checkpoint;
    this.commitIndex = checkpoint.index;
  }

  /**
   * Moves the checkpoint, and drops the entries before it. It keeps a trailing stretch, and up to `catchUpBytes` of the
   * entries after `neededAfter`, which a follower still needs.
   */
  compact(appliedIndex: number, neededAfter: number, tuning: Tuning): void {
    const term = this.termAt(appliedIndex);
    assert(term !== undefined && appliedIndex <= this.commitIndex, "only what is committed can be checkpointed");
    assert(appliedIndex >= this.checkpoint.index, "a checkpoint never moves back");
    this.checkpoint = { index: appliedIndex, term, configuration: this.#configurationAt(appliedIndex) };
    this.#configurations = this.#configurations.filter(({ index }) => index > appliedIndex);

    for (let offset = this.#offsetOf(appliedIndex + 1) - 1, bytes = 0; ; offset--) {
      const entry = this.#entries[offset];
      if (!entry) return;
      bytes += sizeOf(entry);
      const trails = appliedIndex - entry.firstIndex < tuning.trailingEntries && bytes <= tuning.trailingBytes;
      const isNeeded = entry.firstIndex > neededAfter && bytes <= tuning.catchUpBytes;
      if (trails || isNeeded) continue;
      this.base = { index: lastIndexOf(entry), term: entry.term };
      this.#entries = this.#entries.slice(offset + 1);
      return;
    }
  }

  beginWrite(): Omit<Write, "hardState"> {
    const keepThrough = Math.max(this.#writtenIndex, this.base.index);
    this.#writtenIndex = this.lastIndex;
    this.#writtenCheckpoint = this.checkpoint;
    const entries = this.#entries.slice(this.#offsetOf(keepThrough + 1));
    return { checkpoint: this.checkpoint, base: this.base, keepThrough, entries };
  }

  finishWrite(): void {
    this.durableIndex = this.#writtenIndex;
  }

  #truncateAfter(index: number): void {
    assert(index >= this.commitIndex, "a committed entry must never be overwritten");
    this.#entries.length = this.#offsetOf(index + 1);
    this.#configurations = this.#configurations.filter((configuration) => configuration.index <= index);
    // The write in flight may hold the dropped entries. When it ends, their replacements must not count as durable.
    this.#writtenIndex = Math.min(this.#writtenIndex, index);
    this.durableIndex = Math.min(this.durableIndex, index);
  }

  #configurationAt(index: number): Configuration {
    return this.#configurations.findLast((each) => each.index <= index) ?? this.checkpoint.configuration;
  }

  /** The offset of the first entry that ends at or after the index. */
  #offsetOf(index: number): number {
    let low = 0;
    let high = this.#entries.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const entry = this.#entries[middle];
      if (entry && lastIndexOf(entry) < index) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
