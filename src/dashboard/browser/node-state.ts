// What the other panels need to know of the node that served the page. The cluster panel keeps it up to date.
import type { StatusReply } from "../../protocol/replies.js";
import { formatDuration, formatTime } from "./format.js";

class NodeState {
  #isGone = false;
  #staleSinceMs: number | undefined;
  #isAtVersion1 = false;

  get isGone(): boolean {
    return this.#isGone;
  }

  /** Whether the node's copy of the locks may lack changes that the majority has made. */
  get isStale(): boolean {
    return this.#staleSinceMs !== undefined;
  }

  /** Version 1 of the rules has no release by id, no notes and no freezes. */
  get isAtVersion1(): boolean {
    return this.#isAtVersion1;
  }

  update(status: StatusReply | undefined, isGone: boolean, staleSinceMs: number | undefined): void {
    this.#isGone = isGone;
    this.#staleSinceMs = staleSinceMs;
    if (status) this.#isAtVersion1 = (status.rules_version ?? 1) < 2;
  }

  /** The time that something read at `readAtMs` speaks for. Ages stop there, as nothing later is known. */
  asOf(readAtMs: number): number {
    return Math.min(readAtMs, this.#staleSinceMs ?? Infinity);
  }

  /** How long something lasts. A stale copy gives no countdown, since the deadline may have moved. */
  lasting(end: string, nowMs: number): string {
    const endMs = Date.parse(end);
    return this.isStale ? `until ${formatTime(endMs, nowMs)}` : `for another ${formatDuration(endMs - nowMs)}`;
  }
}

export const nodeState = new NodeState();
