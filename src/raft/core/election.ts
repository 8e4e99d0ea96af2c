import { CandidateRole, compareLogs } from "./candidate.js";
import type { Peer } from "./configuration.js";
import type { CoreContext } from "./context.js";
import { FollowerRole } from "./follower.js";
import { LeaderRole } from "./leader.js";
import type { MessageOf } from "./messages.js";
import { preVoteTimeoutMs, silenceTimeoutMs, staggerMs, voteTimeoutMs } from "./timeouts.js";

/** A member that knows of no leader and is not campaigning. */
interface Leaderless {
  readonly kind: "leaderless";
  readonly deadline: number;
}

export type Role = Leaderless | FollowerRole | CandidateRole | LeaderRole;

/** Owns the role, and every change of it. */
export class RoleKeeper {
  role: Role;
  /** A member that is shutting down still votes, but does not campaign. */
  retiring = false;
  readonly #context: CoreContext;
  #attempts = { preVote: 0, vote: 0 };
  /** Since it last heard a leader, it has had to refuse a candidate because its own log is more up to date. */
  #standsInTheWay = false;

  constructor(context: CoreContext) {
    this.#context = context;
    // If there is a leader, its followers refuse the pre-vote, so there is no need to listen for one first.
    this.role = { kind: "leaderless", deadline: staggerMs(context, undefined) };
  }

  /**
   * A voter whose removal has not committed may have the only log that can win, so it still campaigns (4.2.2). So may a
   * learner whose promotion a later leader has overwritten: a candidate that still has the promotion needs its vote, and
   * cannot get it. Neither counts its own vote.
   */
  get #mayStand(): boolean {
    const context = this.#context;
    const { removed, rivalCluster } = context.hardState;
    if (this.retiring || removed || rivalCluster !== undefined || context.isDiskStalled) return false;
    if (this.#standsInTheWay && context.isMember) return true;
    return context.isVoterIn(context.log.configuration) || context.isVoterIn(context.log.outgoingConfiguration);
  }

  wait(delayMs: number = silenceTimeoutMs(this.#context, undefined)): void {
    this.role = { kind: "leaderless", deadline: this.#context.now + delayMs };
  }

  enterTerm(term: number): void {
    this.#context.save({ term, vote: undefined });
    this.wait();
  }

  follow(leader: Peer, clusterId: string | undefined): FollowerRole {
    this.#standsInTheWay = false;
    if (this.role.kind === "follower" && this.role.leader.storeId === leader.storeId) return this.role;
    this.#attempts = { preVote: 0, vote: 0 };
    return (this.role = new FollowerRole(this.#context, leader, clusterId));
  }

  /** The leader's connection has closed. No read relies on a leader's lease, so the election can start early. */
  leaderGone(follower: FollowerRole): void {
    this.wait(staggerMs(this.#context, follower.leader.id));
    if (follower.refusedPreVote) this.answerPreVote(follower.refusedPreVote.peer, follower.refusedPreVote.request);
  }

  campaign(phase: "preVote" | "vote"): void {
    const context = this.#context;
    if (!this.#mayStand) return this.wait();
    const timeoutMs = (phase === "vote" ? voteTimeoutMs : preVoteTimeoutMs)(context, this.#attempts[phase]++);
    this.role = new CandidateRole(context, phase, timeoutMs);
    this.tally();
  }

  tally(): void {
    if (this.role.kind !== "candidate" || !this.role.hasWon) return;
    if (this.role.phase === "preVote") return this.campaign("vote");
    this.#attempts = { preVote: 0, vote: 0 };
    this.#standsInTheWay = false;
    this.role = new LeaderRole(this.#context);
  }

  answerPreVote(peer: Peer, request: MessageOf<"preVote">): void {
    const context = this.#context;
    const { role } = this;
    const { electionTimeoutMs, heartbeatMs } = context.tuning;
    const hearsLeader = role.kind === "follower" && context.now - role.heardAt < electionTimeoutMs - heartbeatMs;
    if (hearsLeader) role.refusedPreVote = { peer, request };
    const isUpToDate = compareLogs(request.last, context.log.last) >= 0;
    if (!isUpToDate && !hearsLeader) this.#standsInTheWay = true;
    const granted =
      !hearsLeader &&
      role.kind !== "leader" &&
      !(role.kind === "candidate" && role.outranks(peer, request.last)) &&
      request.proposedTerm > context.term &&
      isUpToDate;
    context.send(peer, { type: "preVoteReply", proposedTerm: request.proposedTerm, granted });
    // Delay our own campaign for as long as the peer's election should take, so as not to split the vote.
    if (granted && (role.kind === "leaderless" || (role.kind === "candidate" && role.phase === "preVote"))) {
      this.wait(Math.max(role.deadline - context.now, preVoteTimeoutMs(context, 0)));
    }
  }

  preVoteAnswered(peer: Peer, term: number, { granted, proposedTerm }: MessageOf<"preVoteReply">): void {
    const context = this.#context;
    if (this.role.kind !== "candidate" || this.role.phase !== "preVote") return;
    if (granted && proposedTerm === context.term + 1) {
      this.role.grantedBy(peer);
      this.tally();
    } else if (!granted && term > context.term) {
      this.enterTerm(term);
      this.wait(preVoteTimeoutMs(context, this.#attempts.preVote));
    }
  }

  /** A member votes whatever its own configuration says of it: it may not have heard of its promotion yet (4.1). */
  answerVote(peer: Peer, { last }: MessageOf<"vote">): void {
    const context = this.#context;
    const { vote } = context.hardState;
    const isFree = vote === undefined ? this.role.kind !== "follower" : vote === peer.storeId;
    const granted = isFree && compareLogs(last, context.log.last) >= 0;
    if (granted && vote === undefined) {
      context.save({ vote: peer.storeId });
      this.wait();
    }
    context.send(peer, { type: "voteReply", granted });
  }

  voteAnswered(peer: Peer, { granted }: MessageOf<"voteReply">): void {
    if (!granted || this.role.kind !== "candidate" || this.role.phase !== "vote") return;
    this.role.grantedBy(peer);
    this.tally();
  }

  /** Steps down at once. If a voter can take over, it is told to campaign now rather than after an election timeout. */
  abdicate(leader: LeaderRole): void {
    const successor = leader.successor();
    if (successor) this.#context.send(successor.member, { type: "campaignNow" });
    this.wait();
  }
}
