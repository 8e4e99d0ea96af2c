import { assert } from "../../runtime/assert.js";
import type { MemberId } from "../application.js";
import { type ConfiguredMember, hasMajority, type Peer } from "./configuration.js";
import type { CoreContext } from "./context.js";
import { planChange, planUpkeep } from "./membership.js";
import type { ClusterChange, Message, MessageOf } from "./messages.js";
import type { Progress } from "./progress.js";
import { Replication } from "./replication.js";

/** Enough to recognise a retry: a request is retried for seconds, and the members change far less often than this. */
const REMEMBERED_REQUESTS = 16;

interface PendingRead {
  readonly peer: Peer;
  readonly read: MessageOf<"read">;
  readonly round: number;
}

export class LeaderRole {
  readonly kind = "leader";
  readonly replication: Replication;
  /** The index of this term's first entry. Until that commits, the leader's commit index may be out of date (6.4). */
  readonly firstIndex: number;
  /** When the next heartbeat is due. */
  deadline: number;
  readonly #context: CoreContext;
  readonly #electedAt: number;
  #heartbeatDue = true;
  #commitAtLastHeartbeat = Infinity;
  #reads: PendingRead[] = [];
  #handOver: { readonly to: MemberId; readonly until: number; told: boolean } | undefined;
  /** A member that is to be told of its removal once that has committed. */
  #leaving: ConfiguredMember | undefined;

  constructor(context: CoreContext) {
    assert(context.hardState.vote === context.hardState.storeId, "a leader has voted for itself");
    this.#context = context;
    this.#electedAt = context.now;
    this.deadline = context.now + context.tuning.heartbeatMs;
    this.replication = new Replication(context);
    this.firstIndex = context.log.lastIndex + 1;
    context.log.append({ kind: "noop", term: context.term, firstIndex: this.firstIndex, count: 1 });
  }

  /** A leader that is removing itself, or is a learner, takes no proposals either, so that its successor has the whole log. */
  get isHandingOver(): boolean {
    return this.#handOver !== undefined || !this.#context.isVoterIn(this.#context.log.configuration);
  }

  /** Check-quorum: a leader that no majority answers must not keep its followers from electing another (6.2). */
  get hasQuorum(): boolean {
    const { now, tuning } = this.#context;
    const heardAt = this.replication.majority(now, (progress) => progress.heardAt);
    return now - Math.max(heardAt, this.#electedAt) < 2 * tuning.electionTimeoutMs;
  }

  /** Whether this term's first entry and the latest configuration have both committed. */
  get isSettled(): boolean {
    const { log } = this.#context;
    return log.commitIndex >= Math.max(this.firstIndex, log.configuration.index);
  }

  /**
   * The previous change must have committed (4.1), and so must an entry of this term. The thesis omits the second rule.
   * Without it, an earlier leader's uncommitted change and ours could have majorities that do not overlap.
   */
  get #mayReconfigure(): boolean {
    return this.isSettled && !this.#handOver;
  }

  receive(peer: Peer, message: Message): void {
    if (message.type === "admin") return this.#administer(peer, message.request, message.action);
    if (message.type === "read" && this.#context.isSelf(peer)) return this.#queueRead(peer, message);
    const progress = this.replication.heardFrom(peer);
    if (!progress) return;
    switch (message.type) {
      case "accepted":
        progress.readRound = Math.max(progress.readRound, message.readRound);
        return this.replication.accepted(progress, message);
      case "rejected":
        progress.readRound = Math.max(progress.readRound, message.readRound);
        return this.replication.rejected(progress, message);
      case "read":
        return this.#queueRead(peer, message);
      case "forward":
        progress.waiting = true;
        this.#context.events.push({ kind: "forwarded", data: message.data });
        return;
      case "snapshotReply":
        this.#context.events.push({ kind: "snapshotReply", peer, reply: message });
        return;
      default:
    }
  }

  strangerAnswered(peer: Peer, expected: string | undefined): void {
    const progress = this.replication.followers.get(peer.id);
    if (progress && progress.member.storeId === expected) progress.strangerStore = peer.storeId;
  }

  heartbeat(): void {
    const { now, log, tuning } = this.#context;
    this.deadline = now + tuning.heartbeatMs;
    this.#heartbeatDue = true;
    if (this.#handOver) this.#handOver.told = false;
    // Under load a learner is always a little behind, so it is promoted once it has the last heartbeat's commit index.
    const members = this.#mayReconfigure && planUpkeep(this.#context, this.replication, this.#commitAtLastHeartbeat);
    if (members) this.#reconfigure(members, log.configuration.requests);
    this.#commitAtLastHeartbeat = log.commitIndex;
  }

  flush(): void {
    const { replication } = this;
    replication.advanceCommit();
    const newRound = (this.#reads.at(-1)?.round ?? 0) > replication.readRound;
    if (newRound) replication.readRound++;
    replication.flush(newRound, this.#heartbeatDue ? replication.view() : undefined, this.isHandingOver);
    this.#heartbeatDue = false;
    this.#confirmReads();
    this.#continueHandOver();
    const { log } = this.#context;
    if (this.#leaving && log.commitIndex >= log.configuration.index) {
      this.#context.send(this.#leaving, { type: "removed", configurationIndex: log.configuration.index });
      this.#leaving = undefined;
    }
  }

  /** The reachable voter that is furthest along, of those that can serve. */
  successor(): Progress | undefined {
    return [...this.replication.followers.values()]
      .filter(({ member, isServing }) => member.voter && isServing && this.replication.isReachable(member.id))
      .sort((a, b) => b.matchIndex - a.matchIndex || b.heardAt - a.heardAt)[0];
  }

  /**
   * Transfers leadership: stops taking proposals, and tells the target to campaign once it has the whole log (3.10).
   */
  handOver(to: MemberId | undefined): void {
    const { now, tuning } = this.#context;
    if (to === undefined || (this.#handOver && this.replication.isReachable(this.#handOver.to))) return;
    this.#handOver = { to, until: now + tuning.electionTimeoutMs, told: false };
  }

  #continueHandOver(): void {
    if (!this.#handOver) return;
    const progress = this.replication.followers.get(this.#handOver.to);
    if (!progress || progress.disconnected || this.#context.now >= this.#handOver.until) {
      this.#handOver = undefined;
    } else if (!this.#handOver.told && progress.matchIndex === this.#context.log.lastIndex) {
      this.#handOver.told = true;
      this.#context.send(progress.member, { type: "campaignNow" });
    }
  }

  /**
   * Only a round of heartbeats that starts after the read arrived proves that there was no newer leader by then (6.4).
   */
  #queueRead(peer: Peer, read: MessageOf<"read">): void {
    this.#reads.push({ peer, read, round: this.replication.readRound + 1 });
  }

  #confirmReads(): void {
    const context = this.#context;
    const index = context.log.commitIndex;
    if (this.#reads.length === 0 || index < this.firstIndex) return;
    const confirmed = this.replication.majority(this.replication.readRound, ({ readRound }) => readRound);
    for (const { peer, read, round } of this.#reads) {
      if (round > confirmed) break;
      if (context.isSelf(peer)) context.events.push({ kind: "readConfirmed", sequence: read.sequence, index });
      else context.send(peer, { type: "readReply", session: read.session, sequence: read.sequence, index });
    }
    this.#reads = this.#reads.filter(({ round }) => round > confirmed);
  }

  /** A request that cannot be acted on yet gets no reply. Its sender repeats it until it takes effect or is refused. */
  #administer(peer: Peer, request: string, action: ClusterChange): void {
    const context = this.#context;
    const { members, requests } = context.log.configuration;
    if (!this.#mayReconfigure || requests.includes(request)) return;
    const refuse = (reason: string): void => {
      if (context.isSelf(peer)) context.events.push({ kind: "refused", request, reason });
      else context.send(peer, { type: "refusal", request, reason });
    };
    // A new leader has not heard from everyone yet, so it waits an election timeout before it calls anyone unreachable.
    const refuseAsUnreachable = (reason: string): void => {
      if (context.now - this.#electedAt > context.tuning.electionTimeoutMs) refuse(reason);
    };
    const isReachable = ({ id }: ConfiguredMember): boolean => this.replication.isReachable(id);

    if (action.kind === "transfer") {
      if (action.id === context.id) return;
      const target = action.id === undefined ? this.successor()?.member : members.find(({ id }) => id === action.id);
      if (!target && action.id !== undefined) return refuse(`${action.id} is not a member.`);
      if (!target) return refuseAsUnreachable("There is no other reachable voter to take over.");
      if (!target.voter) return refuse(`${target.id} is a learner, and cannot lead until it has caught up.`);
      if (this.replication.followers.get(target.id)?.isServing === false) {
        return refuse(`${target.id} is getting its state from a snapshot, and cannot lead until it has.`);
      }
      return isReachable(target) ? this.handOver(target.id) : refuseAsUnreachable(`${target.id} is not reachable.`);
    }

    const plan = planChange(members, action);
    if ("refusal" in plan) return refuse(plan.refusal);
    if (!hasMajority(plan.members, isReachable)) {
      // If the present members have no majority either, the cluster is unavailable rather than the change wrong.
      if (!hasMajority(members, isReachable) && action.kind !== "remove") return;
      const down = plan.members.filter((member) => member.voter && !isReachable(member)).map(({ id }) => id);
      return refuseAsUnreachable(`That would leave no majority, with ${down.join(" and ")} not reachable.`);
    }
    // A member whose state is suspended still votes, so a removal could leave a majority in which nobody has a state.
    if (action.kind === "remove" && !plan.members.some(({ id, voter }) => voter && this.replication.hasState(id))) {
      const advice = "Try again once another has its state from a snapshot.";
      return refuseAsUnreachable(`That would leave no reachable voter with a state. ${advice}`);
    }
    // If the new address is wrong, correcting it takes a majority, which must not depend on the member that moves.
    const stays = (member: ConfiguredMember): boolean => member.id !== action.id && isReachable(member);
    const isMove = action.kind === "update" && !members.some(({ address }) => address === action.address);
    if (isMove && members.filter(({ voter }) => voter).length > 1 && !hasMajority(plan.members, stays)) {
      const advice = "Restart it with --peer-advertise instead.";
      return refuseAsUnreachable(`That would leave no majority until ${action.id} answers there. ${advice}`);
    }
    context.moves.delete(action.id);
    if (action.kind === "remove") this.#leaving = this.replication.followers.get(action.id)?.member;
    this.#reconfigure(plan.members, [...requests, request].slice(-REMEMBERED_REQUESTS));
  }

  #reconfigure(members: readonly ConfiguredMember[], requests: readonly string[]): void {
    const { log, term } = this.#context;
    const voterCount = (some: readonly ConfiguredMember[]): number => some.filter(({ voter }) => voter).length;
    assert(log.commitIndex >= log.configuration.index, "one change of members is under way at a time");
    assert(Math.abs(voterCount(members) - voterCount(log.configuration.members)) <= 1, "voters change one at a time");
    const index = log.lastIndex + 1;
    const configuration = { index, members, requests };
    log.append({ kind: "configuration", term, firstIndex: index, count: 1, configuration });
    this.replication.reconfigure();
    this.#heartbeatDue = true;
  }
}
