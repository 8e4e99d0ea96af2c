import { assert } from "../../runtime/assert.js";
import type { ConfiguredMember } from "./configuration.js";

/**
 * probing: looking for the last entry on which the logs agree, with one empty append at a time.
 * streaming: sending entries without waiting for answers, within a window.
 * snapshot: the entries that it needs are gone, and the driver is sending the state instead.
 */
type SendingMode = "probing" | "streaming" | "snapshot";

/** What a leader knows of one other member. */
export class Progress {
  mode: SendingMode = "streaming";
  matchIndex = 0;
  readRound = 0;
  sentCommitIndex = 0;
  /** Whether a caller there is waiting, so that it is told of each commit at once rather than with the next append. */
  waiting = false;
  version: number | undefined;
  capacity: number | undefined;
  isServing = true;
  stateWantedAt = 0;
  heardAt = -Infinity;
  /** When it was last sent entries. */
  sentAt = -Infinity;
  /** Its connection has closed since it was last heard from. */
  disconnected = false;
  /** The id of the store that answers at its address, if the configuration has another, as after a wipe. */
  strangerStore: string | undefined;
  #inflight: { readonly lastIndex: number; readonly bytes: number }[] = [];
  #inflightBytes = 0;

  constructor(
    public member: ConfiguredMember,
    public nextIndex: number,
  ) {}

  hasRoom(limits: { readonly inflightBytes: number; readonly inflightMessages: number }): boolean {
    return this.#inflightBytes < limits.inflightBytes && this.#inflight.length < limits.inflightMessages;
  }

  sent(lastIndex: number, bytes: number): void {
    assert(this.mode === "streaming" && lastIndex >= this.nextIndex, "entries are streamed in order");
    this.nextIndex = lastIndex + 1;
    this.#inflight.push({ lastIndex, bytes });
    this.#inflightBytes += bytes;
  }

  acknowledge(matchIndex: number): void {
    this.matchIndex = Math.max(this.matchIndex, matchIndex);
    while (this.#inflight[0] && this.#inflight[0].lastIndex <= matchIndex) {
      this.#inflightBytes -= this.#inflight[0].bytes;
      this.#inflight.shift();
    }
  }

  restart(mode: SendingMode, nextIndex: number): void {
    this.mode = mode;
    this.nextIndex = nextIndex;
    this.#inflight = [];
    this.#inflightBytes = 0;
  }
}
