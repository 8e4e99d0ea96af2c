import type { Peer } from "./configuration.js";
import { type CoreContext, randomId } from "./context.js";
import { type Checkpoint, lastIndexOf } from "./entry.js";
import type { MemberView, Message, MessageOf } from "./messages.js";
import { silenceTimeoutMs } from "./timeouts.js";

/** A member that hears from the leader of its term. */
export class FollowerRole {
  readonly kind = "follower";
  view: readonly MemberView[] = [];
  heardAt: number;
  /**
   * The last pre-vote that was refused because the leader seemed alive. Its sender may only have noticed the leader's
   * death before we did, so it is answered again if the leader's connection closes.
   */
  refusedPreVote: { readonly peer: Peer; readonly request: MessageOf<"preVote"> } | undefined;
  readonly #context: CoreContext;
  /** The log is known to agree with the leader's this far. */
  #agreedIndex: number;
  #leaderCommitIndex = 0;
  #readRound = 0;
  #reportedMatchIndex = 0;
  #answerDue = false;
  #timeoutMs: number;

  constructor(
    context: CoreContext,
    public leader: Peer,
    readonly clusterId: string | undefined,
  ) {
    this.#context = context;
    this.#agreedIndex = context.log.commitIndex;
    this.#timeoutMs = silenceTimeoutMs(context, leader.id);
    this.heardAt = context.now;
  }

  get deadline(): number {
    return this.heardAt + this.#timeoutMs;
  }

  receive(leader: Peer, message: Message): void {
    const context = this.#context;
    this.leader = leader;
    this.heardAt = context.now;
    switch (message.type) {
      case "append":
        return this.#append(message);
      case "commit":
        return this.#commit(message.commitIndex);
      case "readReply":
        if (message.session !== context.session) return;
        context.events.push({ kind: "readConfirmed", sequence: message.sequence, index: message.index });
        return this.#commit(message.index);
      case "snapshotChunk":
        context.events.push({ kind: "snapshotChunk", peer: leader, chunk: message });
        return;
      default:
    }
  }

  /**
   * Returns whether the snapshot replaces the state. If the log already holds all that the snapshot covers, it is used
   * only by a member that asked for it in place of a suspended state, and that member keeps its log.
   */
  install(checkpoint: Checkpoint): boolean {
    const { log, stateWantedAt, tuning } = this.#context;
    const isWanted = stateWantedAt > 0 && checkpoint.index >= stateWantedAt;
    const isNeeded = checkpoint.index > log.commitIndex && log.termAt(checkpoint.index) !== checkpoint.term;
    if (isNeeded) {
      this.#joinCluster();
      log.reset(checkpoint);
    }
    this.#agreedIndex = Math.max(this.#agreedIndex, checkpoint.index);
    this.#commit(checkpoint.index);
    if (isWanted && !isNeeded) log.compact(checkpoint.index, Infinity, tuning);
    this.#answerDue = true;
    return isNeeded || isWanted;
  }

  /** Sends one acknowledgement for all that has arrived or become durable since the last. */
  flush(): void {
    const { log, waiting, options, isServing, stateWantedAt } = this.#context;
    const matchIndex = Math.min(this.#agreedIndex, log.durableIndex);
    if (!this.#answerDue && matchIndex <= this.#reportedMatchIndex) return;
    this.#answerDue = false;
    this.#reportedMatchIndex = matchIndex;
    this.#context.send(this.leader, {
      type: "accepted",
      agreedIndex: this.#agreedIndex,
      matchIndex,
      readRound: this.#readRound,
      waiting,
      version: options.version,
      capacity: options.capacity,
      isServing,
      stateWantedAt,
    });
  }

  #append({ previous, entries, commitIndex, acknowledged, readRound, view }: MessageOf<"append">): void {
    const context = this.#context;
    const { log } = context;
    const agrees = previous.index < log.base.index || log.termAt(previous.index) === previous.term;
    if (acknowledged > log.lastIndex || (!agrees && previous.index <= acknowledged)) return this.#disownStore();
    if (context.hardState.removed) context.save({ removed: false });
    if (view) {
      this.view = view;
      this.#timeoutMs = silenceTimeoutMs(context, this.leader.id);
    }
    const last = entries.at(-1);
    // Entries are acknowledged once they are durable, but a heartbeat or a read round must not wait for the disk.
    if (!last || readRound > this.#readRound) this.#answerDue = true;
    this.#readRound = Math.max(this.#readRound, readRound);

    if (!agrees) {
      const index = log.lastPossibleMatch({ index: previous.index - 1, term: previous.term });
      const hint = { index, term: log.termAt(index) ?? 0 };
      return context.send(this.leader, { type: "rejected", previousIndex: previous.index, hint, readRound });
    }
    if (last) this.#joinCluster();
    log.merge(entries);
    this.#agreedIndex = Math.max(this.#agreedIndex, last ? lastIndexOf(last) : previous.index);
    this.#commit(commitIndex);
  }

  /** Commits no further than the agreed index, since entries past it may be left over from an earlier leader. */
  #commit(leaderCommitIndex: number): void {
    this.#leaderCommitIndex = Math.max(this.#leaderCommitIndex, leaderCommitIndex);
    this.#context.log.commit(Math.min(this.#leaderCommitIndex, this.#agreedIndex));
  }

  #joinCluster(): void {
    if (this.#context.hardState.clusterId === undefined) this.#context.save({ clusterId: this.clusterId });
  }

  /** A store that has lost entries may have lost votes too. With a new id, it is in no quorum until it is promoted. */
  #disownStore(): void {
    this.#context.warn("This member's log is shorter than it had acknowledged. It rejoins as a learner.");
    this.#context.save({ storeId: randomId(this.#context.options.random) });
  }
}
