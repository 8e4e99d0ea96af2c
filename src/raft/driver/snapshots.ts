import type { MemberId, StateLoader } from "../application.js";
import type { Peer } from "../core/configuration.js";
import type { MessageOf } from "../core/messages.js";
import type { StagedState } from "../storage/store.js";
import type { Host } from "./host.js";
import { SnapshotSender } from "./snapshot-sender.js";

interface Incoming {
  readonly transfer: string;
  readonly loader: StateLoader;
  readonly staged: StagedState;
  nextSequence: number;
  isSaving: boolean;
}

/** The snapshots under way: a leader's to its followers, or the one that a follower is receiving. */
export class Snapshots {
  readonly #senders = new Map<MemberId, SnapshotSender>();
  #incoming: Incoming | undefined;

  constructor(
    private readonly host: Host,
    private readonly installed: (staged: StagedState) => void,
  ) {}

  send(peer: Peer): void {
    const { core, drive, fail } = this.host;
    const sender = new SnapshotSender(this.host, peer);
    this.#senders.get(peer.id)?.cancel();
    this.#senders.set(peer.id, sender);
    sender.run().then(() => {
      if (this.#senders.get(peer.id) !== sender) return;
      this.#senders.delete(peer.id);
      drive(() => core.snapshotEnded(peer.id));
    }, fail);
  }

  answered(peer: Peer, reply: MessageOf<"snapshotReply">): void {
    this.#senders.get(peer.id)?.answered(reply);
  }

  /** The state is built and saved chunk by chunk, beside the one in use, so that the switch itself is short. */
  receive(peer: Peer, chunk: MessageOf<"snapshotChunk">): void {
    const { core, store, application, drive, fail } = this.host;
    const { transfer, sequence } = chunk;
    const reply = (accepted: boolean): void =>
      drive(() => core.send(peer, { type: "snapshotReply", transfer, sequence, accepted }));
    if (chunk.checkpoint.index <= core.log.commitIndex) {
      if (this.#incoming?.transfer === transfer) this.#dropIncoming();
      return reply(false);
    }
    if (sequence === 0 && this.#incoming?.transfer !== transfer) {
      this.#dropIncoming();
      const loader = application.beginLoad();
      this.#incoming = { transfer, loader, staged: store.stage(), nextSequence: 0, isSaving: false };
    }
    const incoming = this.#incoming;
    if (incoming?.transfer !== transfer || sequence > incoming.nextSequence) return reply(false);
    if (sequence < incoming.nextSequence) return reply(true);
    if (incoming.isSaving) return;

    incoming.isSaving = true;
    const saved = (): void => {
      if (this.#incoming !== incoming) return;
      incoming.isSaving = false;
      incoming.nextSequence++;
      if (chunk.done) this.#install(incoming, chunk);
      reply(true);
    };
    incoming.staged.add(chunk.records).then(() => drive(saved), fail);
    incoming.loader.add(chunk.records);
  }

  /** For when the leader has changed, or this member stops. */
  cancel(): void {
    for (const sender of this.#senders.values()) sender.cancel();
    this.#senders.clear();
    this.#dropIncoming();
  }

  #install({ loader, staged }: Incoming, { checkpoint }: MessageOf<"snapshotChunk">): void {
    if (!this.host.core.installSnapshot(checkpoint)) return this.#dropIncoming();
    this.#incoming = undefined;
    this.installed(staged);
    loader.finish();
    this.host.logger.info({ index: checkpoint.index }, "Installed a snapshot");
  }

  #dropIncoming(): void {
    this.#incoming?.staged.discard();
    this.#incoming = undefined;
  }
}
