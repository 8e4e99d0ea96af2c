import type { Peer } from "../core/configuration.js";
import { randomId } from "../core/context.js";
import type { MessageOf } from "../core/messages.js";
import type { Host } from "./host.js";

/** A chunk is sent this many times, an election timeout apart, before the transfer is abandoned. */
const MAX_ATTEMPTS = 20;

/** Sends the checkpointed state to one follower. One chunk is under way at a time, so heartbeats never queue long. */
export class SnapshotSender {
  readonly #host: Host;
  readonly #peer: Peer;
  readonly #transfer: string;
  #awaited: { readonly sequence: number; readonly settle: (accepted: boolean) => void } | undefined;
  #cancelled = false;

  constructor(host: Host, peer: Peer) {
    this.#host = host;
    this.#peer = peer;
    this.#transfer = randomId(host.random);
  }

  async run(): Promise<void> {
    const { store, tuning, logger } = this.#host;
    const view = await store.view();
    const { checkpoint } = view;
    logger.info({ member: this.#peer.id, index: checkpoint.index }, "Sending a snapshot");
    try {
      let records = await view.next(tuning.messageBytes);
      for (let sequence = 0; !this.#cancelled; sequence++) {
        const done = records.length === 0;
        const chunk = { type: "snapshotChunk", transfer: this.#transfer, sequence, checkpoint, records, done } as const;
        const [accepted, next] = await Promise.all([this.#deliver(chunk), done ? [] : view.next(tuning.messageBytes)]);
        if (done || !accepted) return;
        records = next;
      }
    } finally {
      await view.close();
    }
  }

  answered({ transfer, sequence, accepted }: MessageOf<"snapshotReply">): void {
    if (transfer === this.#transfer && sequence === this.#awaited?.sequence) this.#awaited.settle(accepted);
  }

  cancel(): void {
    this.#cancelled = true;
    this.#awaited?.settle(false);
  }

  #deliver(chunk: MessageOf<"snapshotChunk">): Promise<boolean> {
    const { core, clock, tuning, drive } = this.#host;
    return new Promise((resolve) => {
      let cancelRetry = (): void => undefined;
      const settle = (accepted: boolean): void => {
        cancelRetry();
        this.#awaited = undefined;
        resolve(accepted);
      };
      const attempt = (count: number): void => {
        if (count === MAX_ATTEMPTS) return settle(false);
        cancelRetry = clock.after(tuning.electionTimeoutMs, () => attempt(count + 1), { background: true });
        // A follower takes whoever sends a chunk for the leader of that term, so a deposed leader must not send one.
        drive(() => (core.role.kind === "leader" ? core.send(this.#peer, chunk) : settle(false)));
      };
      this.#awaited = { sequence: chunk.sequence, settle };
      attempt(0);
    });
  }
}
