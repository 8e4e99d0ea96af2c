import { assert } from "../../runtime/assert.js";
import type { MemberId, StateLoader } from "../application.js";
import type { Peer } from "../core/configuration.js";
import type { MessageOf } from "../core/messages.js";
import { readBatches, type StagedState } from "../storage/store.js";
import type { Applier } from "./applier.js";
import type { Host } from "./host.js";
import { SnapshotSender } from "./snapshot-sender.js";

interface Incoming {
  readonly transfer: string;
  readonly staged: StagedState;
  nextSequence: number;
  isSaving: boolean;
}

/** The snapshots under way: a leader's to its followers, or the one that a follower is receiving. */
export class Snapshots {
  readonly #host: Host;
  readonly #applier: Applier;
  readonly #senders = new Map<MemberId, SnapshotSender>();
  #incoming: Incoming | undefined;
  #loader: StateLoader | undefined;
  #nextRebuildAt = 0;

  constructor(host: Host, applier: Applier) {
    this.#host = host;
    this.#applier = applier;
  }

  send(peer: Peer): void {
    const { core, drive, fail } = this.#host;
    // A suspended state may be wrong, so it must not be sent to others.
    if (this.#applier.suspension === "setAside") return core.snapshotEnded(peer.id);
    const sender = new SnapshotSender(this.#host, peer);
    this.#senders.get(peer.id)?.cancel();
    this.#senders.set(peer.id, sender);
    sender.run().then(() => {
      if (this.#senders.get(peer.id) !== sender) return;
      this.#senders.delete(peer.id);
      drive(() => core.snapshotEnded(peer.id));
    }, fail);
  }

  /** As the leader, sends a snapshot to a member that has set its state aside, once there is one that is new enough. */
  rebuildNext(): void {
    const { core, clock, tuning } = this.#host;
    const progress = core.role.kind === "leader" ? core.role.replication.nextToRebuild() : undefined;
    if (!progress || this.#senders.size > 0 || clock.now() < this.#nextRebuildAt) return;
    const { checkpointer } = this.#applier;
    checkpointer.wantedIndex = Math.max(checkpointer.wantedIndex, progress.stateWantedAt);
    if (core.log.checkpoint.index < progress.stateWantedAt) return;
    this.#nextRebuildAt = clock.now() + tuning.electionTimeoutMs;
    this.send(progress.member);
  }

  answered(peer: Peer, reply: MessageOf<"snapshotReply">): void {
    this.#senders.get(peer.id)?.answered(reply);
  }

  /** Stages each chunk on disk. The state in use goes on serving until the last chunk has arrived. */
  receive(peer: Peer, chunk: MessageOf<"snapshotChunk">): void {
    const { core, store, drive, fail } = this.#host;
    const { transfer, sequence } = chunk;
    const reply = (accepted: boolean): void =>
      drive(() => core.send(peer, { type: "snapshotReply", transfer, sequence, accepted }));
    if (this.#applier.suspension === "loading" || !core.wantsSnapshot(chunk.checkpoint)) {
      if (this.#incoming?.transfer === transfer) this.#dropIncoming();
      return reply(false);
    }
    if (sequence === 0 && this.#incoming?.transfer !== transfer) {
      this.#dropIncoming();
      this.#incoming = { transfer, staged: store.stage(), nextSequence: 0, isSaving: false };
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
  }

  /** Call once the write that switches to the installed snapshot has been given to the store. */
  async load(): Promise<void> {
    const { core, store, tuning, logger, drive } = this.#host;
    const loader = this.#loader;
    assert(loader, "a snapshot is installed before it is loaded");
    this.#loader = undefined;
    for await (const records of readBatches(await store.view(true), tuning.messageBytes)) loader.add(records);
    drive(() => {
      this.#applier.snapshotLoaded();
      core.snapshotLoaded();
      loader.finish();
      logger.info({ index: core.log.checkpoint.index }, "Installed a snapshot");
    });
  }

  /** For when the leader has changed, or this member stops. */
  cancel(): void {
    for (const sender of this.#senders.values()) sender.cancel();
    this.#senders.clear();
    this.#dropIncoming();
  }

  #install({ staged }: Incoming, { checkpoint }: MessageOf<"snapshotChunk">): void {
    const { core, application } = this.#host;
    if (!core.wantsSnapshot(checkpoint) || !core.installSnapshot(checkpoint)) return this.#dropIncoming();
    this.#incoming = undefined;
    this.#applier.snapshotInstalled(staged);
    this.#loader = application.beginLoad();
  }

  #dropIncoming(): void {
    this.#incoming?.staged.discard();
    this.#incoming = undefined;
  }
}
