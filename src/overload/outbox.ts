import type { Writable } from "node:stream";
import type { NodeLimits } from "../protocol/limits.js";

/** What a queued message costs beyond its bytes. Without it, unread pings would count for next to nothing. */
const MESSAGE_OVERHEAD_BYTES = 256;
/** What a stream may have unread however much the others have, so that those who do not read cannot stop those who do. */
const ASSURED_BYTES = 64 * 1024;

/** What all of a node's streams have left unread. */
export interface Unread {
  bytes: number;
}

const costOf = (message: Buffer): number => message.length + MESSAGE_OVERHEAD_BYTES;

/** One stream's unread replies. They wait here rather than in gRPC, which cannot be made to drop them. */
export class Outbox {
  readonly #stream: Writable;
  readonly #limits: NodeLimits;
  readonly #total: Unread;
  #queue: Buffer[] = [];
  #bytes = 0;
  #writing = 0;
  #isGone = false;
  /** The limit that applied to the last `send`. */
  allowedBytes = 0;

  constructor(stream: Writable, limits: NodeLimits, total: Unread) {
    this.#stream = stream;
    this.#limits = limits;
    this.#total = total;
  }

  /** False if the caller has left too much unread. What was queued is then dropped, and the stream is to be ended. */
  send(message: Buffer): boolean {
    const cost = costOf(message);
    const { unreadBytes, unreadBytesInAll } = this.#limits;
    this.allowedBytes = this.#total.bytes > unreadBytesInAll ? ASSURED_BYTES : unreadBytes;
    // A caller that has read all so far gets its next message whatever the size, until those too have piled up.
    const counted = this.#total.bytes > 2 * unreadBytesInAll ? this.#bytes + cost : this.#bytes;
    if (counted > this.allowedBytes) {
      for (const dropped of this.#queue.splice(0)) this.#count(-costOf(dropped));
      return false;
    }
    this.#count(cost);
    if (this.#writing > 0) this.#queue.push(message);
    else this.#write(message);
    return true;
  }

  /** Hands gRPC all that is queued, so that it goes out before the stream's status. */
  flush(): void {
    for (const message of this.#queue.splice(0)) this.#write(message);
  }

  /** The stream has gone, and with it whatever was unread. */
  discard(): void {
    this.#count(-this.#bytes);
    this.#isGone = true;
    this.#queue = [];
  }

  #write(message: Buffer): void {
    const cost = costOf(message);
    this.#writing += 1;
    this.#stream.write(message, () => {
      this.#writing -= 1;
      this.#count(-cost);
      const next = this.#queue.shift();
      if (next) this.#write(next);
    });
  }

  #count(change: number): void {
    if (this.#isGone) return;
    this.#bytes += change;
    this.#total.bytes += change;
  }
}
