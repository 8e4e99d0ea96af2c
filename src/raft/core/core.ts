// Raft keeps one log on several machines, so that all of them apply the same commands in the same order. This is its
// core. Section numbers in this directory are those of Diego Ongaro's thesis, "Consensus: Bridging Theory and Practice".
//
// Time is divided into numbered terms, each with one leader at most. A member that hears no leader asks the others for
// their votes in a new term, and leads if a majority grants them (3.4; election.ts). The leader appends each command to
// its log and copies it to the followers. An entry of its own term is committed once a majority has it on disk, and all
// earlier entries with it (3.5; replication.ts, follower.ts). A member votes only for a candidate whose log is at least
// as up to date as its own. Any two majorities share a member, so every later leader has every committed entry (3.6).
//
// The core does no I/O and reads no clock. The driver gives it the time, messages and finished writes, then calls `flush`
// and takes what there is to send, save and apply. The same input gives the same output, which the simulator relies on.
//
// It follows the thesis in pre-votes (9.6), a leader that steps down without a majority (6.2), reads that a round of
// heartbeats confirms (6.4), transfer of the lead (3.10), learners and changes of one voter at a time (4.1, 4.2.1), and a
// leader that writes to its disk while it sends (10.2.1). It departs from the thesis in these ways:
//
// - One entry is a run of commands, and takes an index for each of them (entry.ts).
// - Members first campaign in a fixed order, and only their retries wait a random time. When the leader's connection
//   closes, they skip the election timeout (timeouts.ts). That is safe because no read relies on a leader's lease.
// - A member that hears a leader refuses pre-votes, but not votes (4.2.3). A vote is asked for only after a pre-vote
//   has succeeded, or when the leader hands over.
// - A leader changes the members only after it has committed an entry of its own term (leader.ts).
// - A learner campaigns if it has had to refuse a candidate that takes it for a voter, and hands over at once (election.ts).
// - Votes and acknowledgements belong to a member's store, which has a random id. A member that has lost its disk comes
//   back as a learner, so it cannot break a promise that it has forgotten (formation.ts, membership.ts).
// - The state is saved a few changed records at a time, in the same write as the log, and a snapshot is read from those
//   records. Nothing ever stops to copy the whole state (driver/checkpointer.ts).

import { assert } from "../../runtime/assert.js";
import type { MemberId } from "../application.js";
import type { Peer } from "./configuration.js";
import { CoreContext, type CoreEvent, type CoreOptions } from "./context.js";
import type { HardState, Saved, Write } from "./durable.js";
import { type Role, RoleKeeper } from "./election.js";
import type { Checkpoint } from "./entry.js";
import { Formation } from "./formation.js";
import type { LeaderRole } from "./leader.js";
import type { Log } from "./log.js";
import { MembershipMonitor } from "./membership-monitor.js";
import type { ClusterChange, Envelope, Message, Outgoing } from "./messages.js";

export class Core {
  readonly log: Log;
  readonly #context: CoreContext;
  readonly #roles: RoleKeeper;
  readonly #formation: Formation;
  readonly #monitor: MembershipMonitor;
  #lastReadingMs: number | undefined;

  constructor(options: CoreOptions, saved: Saved) {
    this.#context = new CoreContext(options, saved);
    this.log = this.#context.log;
    this.#roles = new RoleKeeper(this.#context);
    this.#formation = new Formation(this.#context);
    this.#monitor = new MembershipMonitor(this.#context);
  }

  get role(): Role {
    return this.#roles.role;
  }

  get hardState(): HardState {
    return this.#context.hardState;
  }

  get leader(): Peer | undefined {
    const { role } = this;
    return role.kind === "leader" ? this.#context.self : role.kind === "follower" ? role.leader : undefined;
  }

  get isWriting(): boolean {
    return this.#context.isWriting;
  }

  /** How soon `tick` is to be called. */
  get nextTickMs(): number {
    const { role } = this;
    const dueAt = role.kind === "leader" ? Math.min(role.deadline, role.replication.spareDueAt) : role.deadline;
    return Math.max(0, Math.min(dueAt - this.#context.now, this.#context.tuning.heartbeatMs));
  }

  /**
   * Takes a reading of a monotonic clock, before any other input. Readings come at least once a heartbeat, so a longer
   * gap means that this member stalled. The excess is left out, so that peers do not time out because of our stall.
   */
  setTime(readingMs: number): void {
    const elapsedMs = readingMs - (this.#lastReadingMs ?? readingMs);
    this.#lastReadingMs = readingMs;
    this.#context.now += Math.max(0, Math.min(elapsedMs, 1.5 * this.#context.tuning.heartbeatMs));
  }

  tick(): void {
    const { role, leader } = this;
    if (leader) this.#monitor.settle(leader);
    if (this.#context.now < role.deadline) return;
    if (this.hardState.rivalCluster !== undefined) return this.#roles.wait();
    if (role.kind === "leader") return this.#lead(role);
    if (this.hardState.clusterId === undefined && !this.#formation.tryToFound()) {
      this.#formation.ask();
      return this.#roles.wait(this.#context.tuning.heartbeatMs);
    }
    this.#roles.campaign("preVote");
    this.#monitor.enquire();
  }

  receive(envelope: Envelope): void {
    const context = this.#context;
    const { message, clusterId, term } = envelope;
    const peer = { id: envelope.from, storeId: envelope.fromStore, address: envelope.replyTo };
    if (!this.#admit(peer, envelope)) return;
    if (this.#receiveInAnyTerm(peer, term, message)) return;

    if (term > context.term) this.#roles.enterTerm(term);
    if (term < context.term) {
      // The reply carries our newer term, which makes the sender step down. Without it, a member whose term has run
      // ahead of the leader's could never rejoin.
      if (message.type === "append" || message.type === "vote")
        context.send(peer, { type: "voteReply", granted: false });
      return;
    }
    const { role } = this;
    switch (message.type) {
      case "vote":
        return this.#roles.answerVote(peer, message);
      case "voteReply":
        return this.#roles.voteAnswered(peer, message);
      case "campaignNow":
        if (role.kind === "follower") this.#roles.campaign("vote");
        return;
      case "append":
      case "commit":
      case "readReply":
      case "snapshotChunk":
        assert(role.kind !== "leader", "a term has one leader");
        return this.#roles.follow(peer, clusterId).receive(peer, message);
      default:
        if (role.kind === "leader") role.receive(peer, message);
    }
  }

  /** The connection over which a member sends to this one has closed. */
  disconnected(id: MemberId): void {
    const { role } = this;
    if (role.kind === "follower" && role.leader.id === id) this.#roles.leaderGone(role);
    const progress = role.kind === "leader" ? role.replication.followers.get(id) : undefined;
    if (!progress) return;
    progress.disconnected = true;
    // The follower may be restarting with another release.
    progress.version = undefined;
  }

  propose(count: number, data: Uint8Array): void {
    assert(this.role.kind === "leader" && !this.role.isHandingOver, "only a leader can propose");
    assert(Number.isSafeInteger(count) && count > 0, "a run has at least one index");
    this.log.append({ kind: "run", term: this.#context.term, firstIndex: this.log.lastIndex + 1, count, data });
  }

  forward(data: Uint8Array): void {
    if (this.role.kind === "leader") this.#context.events.push({ kind: "forwarded", data });
    else this.#askLeader({ type: "forward", data });
  }

  /** Asks for the commit index. The answer is a `readConfirmed` event, or nothing if a message or the leader is lost. */
  read(sequence: number): void {
    this.#askLeader({ type: "read", session: this.#context.session, sequence });
  }

  administer(request: string, action: ClusterChange): void {
    this.#askLeader({ type: "admin", request, action });
  }

  /** For a member that is shutting down: it campaigns no more, and transfers leadership if it is the leader. */
  retire(): void {
    this.#roles.retiring = true;
  }

  /** The application's state is not to be trusted. That holds through restarts, until a snapshot is installed. */
  suspend(index: number): void {
    assert(index > this.log.checkpoint.index, "a state is suspended by an entry that its checkpoint does not cover");
    this.#context.isServing = false;
    this.#context.save({ suspendedAt: index });
  }

  /** Asks for a snapshot in place of a suspended state. */
  wantState(): void {
    this.#context.stateWantedAt = this.hardState.suspendedAt ?? 0;
  }

  /** The application has loaded the snapshot that was installed. */
  snapshotLoaded(): void {
    this.#context.isServing = true;
    this.#context.stateWantedAt = 0;
  }

  wantsSnapshot({ index }: Checkpoint): boolean {
    const { isServing, stateWantedAt } = this.#context;
    return stateWantedAt > 0 ? index >= stateWantedAt : isServing && index > this.log.commitIndex;
  }

  /** Sends a message for the driver, which transfers snapshots itself. */
  send(peer: Peer, message: Message): void {
    this.#context.send(peer, message);
  }

  snapshotEnded(id: MemberId): void {
    if (this.role.kind === "leader") this.role.replication.snapshotEnded(id);
  }

  /** Returns whether the snapshot is now the state. If so, the next write must switch to it. */
  installSnapshot(checkpoint: Checkpoint): boolean {
    if (this.role.kind !== "follower" || !this.role.install(checkpoint)) return false;
    this.#context.isServing = false;
    if (this.hardState.suspendedAt !== undefined) this.#context.save({ suspendedAt: undefined });
    return true;
  }

  /** Moves the checkpoint and compacts the log. The next write must carry the state's changes up to the index. */
  checkpoint(appliedIndex: number): void {
    const neededAfter = this.role.kind === "leader" ? this.role.replication.neededAfter() : Infinity;
    this.log.compact(appliedIndex, neededAfter, this.#context.tuning);
  }

  /** Ends a batch of input, and returns what is to be sent. `waiting` is the application's `isWaiting`. */
  flush(waiting: boolean): Outgoing[] {
    const context = this.#context;
    const { role } = this;
    context.waiting = waiting;
    if (role.kind === "leader" && (this.#roles.retiring || !context.isServing))
      role.handOver(role.successor()?.member.id);
    if (role.kind === "leader" || role.kind === "follower") role.flush();
    // A leader that is no voter stays only until a majority of the voters has its log, and can go on without it.
    if (role.kind === "leader" && role.isSettled && !context.isVoterIn(this.log.configuration)) {
      this.#roles.abdicate(role);
      if (!context.isMember) context.save({ removed: true });
    }
    return context.takeMessages();
  }

  takeEvents(): CoreEvent[] {
    return this.#context.events.splice(0);
  }

  /**
   * Returns the next write, unless one is in flight or there is nothing to save. `isForced` says that the driver has
   * state to save, even if the core has nothing.
   */
  takeWrite(isForced = false): Write | undefined {
    return this.#context.takeWrite(isForced);
  }

  finishWrite(): void {
    this.#context.finishWrite();
    this.#roles.tally();
  }

  #lead(leader: LeaderRole): void {
    if (!leader.hasQuorum) {
      this.#context.warn("No majority answers this leader. It steps down.");
      this.#roles.wait();
    } else if (this.#context.isDiskStalled && leader.successor()) {
      this.#context.warn("A write to this leader's disk has not finished. It steps down.");
      this.#roles.abdicate(leader);
    } else {
      leader.heartbeat();
    }
  }

  #askLeader(message: Message): void {
    const { role } = this;
    if (role.kind === "leader") role.receive(this.#context.self, message);
    else if (role.kind === "follower") this.#context.send(role.leader, message);
  }

  /** Whether the message is meant for this member, of this cluster, on this store. */
  #admit(peer: Peer, { to, toStore, clusterId, message }: Envelope): boolean {
    const context = this.#context;
    const own = context.hardState;
    if (to !== context.id || peer.id === context.id) {
      context.warn(`${peer.id} takes this member's address for that of ${to}. Check the peer addresses.`);
      return false;
    }
    if (clusterId !== undefined && own.clusterId !== undefined && clusterId !== own.clusterId) {
      const isLeader = message.type === "append";
      if (isLeader && this.#monitor.mayBeStrayFounder) {
        if (own.rivalCluster === undefined) context.save({ rivalCluster: clusterId });
        this.#roles.wait();
      } else this.#monitor.heardFromForeigner(peer, isLeader);
      if (message.type !== "foreign") context.send(peer, { type: "foreign" });
      return false;
    }
    if (clusterId !== undefined) this.#formation.sawCluster();
    if (toStore === own.storeId || message.type === "formQuery") return true;
    if (message.type === "append") context.send(peer, { type: "stranger", expected: toStore });
    return false;
  }

  /** Handles the messages that neither depend on the term nor raise it, and says whether this was one. */
  #receiveInAnyTerm(peer: Peer, term: number, message: Message): boolean {
    const { role } = this;
    switch (message.type) {
      case "formQuery":
        this.#formation.answer(peer, message);
        break;
      case "formAnswer":
        this.#formation.answered(peer, message);
        if (this.#formation.tryToFound()) this.#roles.campaign("preVote");
        break;
      case "stranger":
        if (role.kind === "leader") role.strangerAnswered(peer, message.expected);
        break;
      case "enquiry":
        this.#monitor.answerEnquiry(peer);
        break;
      case "removed":
        // An older configuration than this member's own may simply date from before it was added.
        if (message.configurationIndex < this.log.configuration.index || this.hardState.removed) break;
        this.#context.save({ removed: true });
        this.#roles.wait();
        break;
      case "moved":
        this.#monitor.moved(peer, message, this.leader);
        break;
      case "preVote":
        this.#roles.answerPreVote(peer, message);
        break;
      case "preVoteReply":
        this.#roles.preVoteAnswered(peer, term, message);
        break;
      case "refusal":
        this.#context.events.push({ kind: "refused", request: message.request, reason: message.reason });
        break;
      case "foreign":
        break;
      default:
        return false;
    }
    return true;
  }
}
