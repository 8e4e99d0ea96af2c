import { assert } from "../../runtime/assert.js";
import type { MemberId } from "../application.js";
import { majorityValue, type Peer } from "./configuration.js";
import type { CoreContext } from "./context.js";
import { lastIndexOf, type LogEntry, sizeOf } from "./entry.js";
import type { MemberView, MessageOf } from "./messages.js";
import { Progress } from "./progress.js";

/** The leader's side of log replication: what to send to whom, and what is committed. */
export class Replication {
  readonly followers = new Map<MemberId, Progress>();
  /** Numbers the rounds of heartbeats that confirm reads. Every append carries it, and every reply echoes it. */
  readRound = 0;
  /** When the entries that `#holdBack` has delayed must be sent. */
  spareDueAt = Infinity;
  /** The other voters, furthest along first. Commits rely on the first few, which with the leader make a majority. */
  #ranking: Progress[] = [];
  readonly #context: CoreContext;

  constructor(context: CoreContext) {
    this.#context = context;
    this.reconfigure();
  }

  reconfigure(): void {
    const previous = new Map(this.followers);
    this.followers.clear();
    for (const member of this.#context.others) {
      const known = previous.get(member.id);
      const isSame = known !== undefined && known.member.storeId === member.storeId;
      const progress = isSame ? known : new Progress(member, this.#context.log.lastIndex + 1);
      progress.member = member;
      this.followers.set(member.id, progress);
    }
    this.#ranking = [...this.followers.values()].filter(({ member }) => member.voter);
  }

  /** The sender's progress, unless it is no member or has another store than the member had. */
  heardFrom(peer: Peer): Progress | undefined {
    const progress = this.followers.get(peer.id);
    if (!progress || progress.member.storeId !== peer.storeId) return undefined;
    progress.heardAt = this.#context.now;
    progress.disconnected = false;
    progress.strangerStore = undefined;
    return progress;
  }

  isReachable(id: MemberId): boolean {
    const { now, tuning } = this.#context;
    const progress = this.followers.get(id);
    if (!progress) return id === this.#context.id;
    if (progress.disconnected || progress.strangerStore !== undefined) return false;
    return now - progress.heardAt < tuning.electionTimeoutMs;
  }

  /** Whether the member is known to have a state that it could serve, and send to the others. */
  hasState(id: MemberId): boolean {
    const progress = this.followers.get(id);
    if (!progress) return id === this.#context.id && this.#context.isServing;
    const hasAnswered = progress.version !== undefined && this.isReachable(id);
    return hasAnswered && progress.isServing && progress.mode !== "snapshot";
  }

  /** The highest value that a majority has reached, given the leader's own. */
  majority(own: number, valueOf: (progress: Progress) => number): number {
    return majorityValue(this.#context.log.configuration.members, ({ id }) => {
      const progress = this.followers.get(id);
      return progress ? valueOf(progress) : own;
    });
  }

  view(): MemberView[] {
    const { log, options } = this.#context;
    const own = { ...options, matchIndex: log.durableIndex, isServing: this.#context.isServing };
    return log.configuration.members.map(({ id }) => {
      const { matchIndex, version, capacity, isServing } = this.followers.get(id) ?? own;
      const contact = id === options.id ? options.contact : undefined;
      return { id, reachable: this.isReachable(id), matchIndex, version, capacity, isServing, contact };
    });
  }

  /** The first reachable follower that wants a snapshot for its suspended state. Others wait until it has loaded it. */
  nextToRebuild(): Progress | undefined {
    for (const [id, progress] of this.followers)
      if (progress.stateWantedAt > 0 && this.isReachable(id)) return progress;
    return undefined;
  }

  /** The index after which a live follower still needs the log. */
  neededAfter(): number {
    let index = Infinity;
    for (const [id, { mode, matchIndex, nextIndex }] of this.followers) {
      if (this.isReachable(id)) index = Math.min(index, mode === "streaming" ? matchIndex : nextIndex - 1);
    }
    return index;
  }

  accepted(progress: Progress, reply: MessageOf<"accepted">): void {
    const { log } = this.#context;
    if (!log.mayEndEntry(reply.agreedIndex) || !log.mayEndEntry(reply.matchIndex)) return;
    progress.waiting = reply.waiting;
    progress.version = reply.version;
    progress.capacity = reply.capacity;
    progress.isServing = reply.isServing;
    progress.stateWantedAt = reply.stateWantedAt;
    progress.acknowledge(reply.matchIndex);
    const soughtIndex = progress.mode === "streaming" ? progress.nextIndex : progress.nextIndex - 1;
    if (reply.agreedIndex >= soughtIndex) progress.restart("streaming", reply.agreedIndex + 1);
  }

  rejected(progress: Progress, { previousIndex, hint }: MessageOf<"rejected">): void {
    const { log, events } = this.#context;
    const isStale = progress.mode === "probing" && previousIndex !== progress.nextIndex - 1;
    if (isStale || progress.mode === "snapshot" || previousIndex <= progress.matchIndex) return;
    if (previousIndex <= log.base.index) {
      progress.restart("snapshot", log.checkpoint.index + 1);
      events.push({ kind: "snapshotNeeded", peer: progress.member });
      return;
    }
    progress.restart("probing", Math.max(progress.matchIndex, log.lastPossibleMatch(hint)) + 1);
    this.#send(progress, []);
  }

  /** Whether or not the snapshot arrived, the next probe finds out what the follower has. */
  snapshotEnded(id: MemberId): void {
    const progress = this.followers.get(id);
    if (progress?.mode === "snapshot") progress.restart("probing", progress.nextIndex);
  }

  advanceCommit(): void {
    const { log, term } = this.#context;
    // The leader sends while it writes, so its own copy counts only as far as it is durable (10.2.1).
    const replicated = this.majority(log.durableIndex, ({ matchIndex }) => matchIndex);
    // An entry of an earlier term can be on a majority and still be overwritten (3.6.2; figure 8 of the Raft paper).
    if (replicated > log.commitIndex && log.termAt(replicated) === term) log.commit(replicated);
  }

  /** Sends each follower what is due to it. With `beat`, each gets an append even if there is nothing new. */
  flush(beat: boolean, view: readonly MemberView[] | undefined, isHandingOver: boolean): void {
    const { commitIndex } = this.#context.log;
    this.#rank();
    this.spareDueAt = Infinity;
    for (const progress of this.followers.values()) {
      const mayWait = !beat && !view && !isHandingOver && this.#holdBack(progress);
      const sentEntries = !mayWait && this.#stream(progress);
      if (view || (beat && !sentEntries)) this.#send(progress, [], view);
      if (progress.waiting && progress.sentCommitIndex < commitIndex && progress.mode === "streaming") {
        progress.sentCommitIndex = commitIndex;
        this.#context.send(progress.member, { type: "commit", commitIndex });
      }
    }
  }

  #rank(): void {
    const reach = ({ disconnected, matchIndex }: Progress): number => (disconnected ? -1 : matchIndex);
    const ranking = this.#ranking;
    const isInOrder = ranking.every((each, at) => reach(each) <= reach(ranking[at - 1] ?? each));
    if (!isInOrder) ranking.sort((a, b) => reach(b) - reach(a));
  }

  /**
   * A commit needs only a majority, so under load the remaining (spare) followers get fewer and larger appends. That
   * saves a message and a sync for every batch. A spare follower that overtakes another moves up the ranking.
   */
  #holdBack(progress: Progress): boolean {
    const { log, now, tuning } = this.#context;
    const isCountedOn = this.#ranking.indexOf(progress) < Math.floor((this.#ranking.length + 1) / 2);
    const dueAt = progress.sentAt + tuning.spareEveryMs;
    if (isCountedOn || progress.waiting || now >= dueAt || progress.nextIndex > log.lastIndex) return false;
    this.spareDueAt = Math.min(this.spareDueAt, dueAt);
    return true;
  }

  #stream(progress: Progress): boolean {
    const { log, tuning } = this.#context;
    let sent = false;
    while (progress.mode === "streaming" && progress.nextIndex > log.base.index && progress.hasRoom(tuning)) {
      const entries = log.slice(progress.nextIndex, tuning.messageBytes);
      const last = entries.at(-1);
      if (!last) break;
      this.#send(progress, entries);
      const bytes = entries.reduce((sum, entry) => sum + sizeOf(entry), 0);
      progress.sent(lastIndexOf(last), bytes);
      progress.sentAt = this.#context.now;
      sent = true;
    }
    return sent;
  }

  /** A heartbeat names the last entry sent, so that its rejection reveals a lost append. */
  #send(progress: Progress, entries: readonly LogEntry[], view?: readonly MemberView[]): void {
    const { log } = this.#context;
    if (progress.nextIndex <= log.base.index && progress.mode !== "snapshot") {
      progress.restart("probing", log.base.index + 1);
    }
    const index = Math.max(progress.nextIndex - 1, log.base.index);
    assert(progress.matchIndex <= log.lastIndex, "a follower has acknowledged only what its leader has");
    assert((entries[0]?.firstIndex ?? index + 1) === index + 1, "an append's entries follow its previous index");
    progress.sentCommitIndex = log.commitIndex;
    this.#context.send(progress.member, {
      type: "append",
      previous: { index, term: log.termAt(index) ?? 0 },
      entries,
      commitIndex: log.commitIndex,
      acknowledged: progress.matchIndex,
      readRound: this.readRound,
      view,
    });
  }
}
