import { hasMajority, type Peer } from "./configuration.js";
import type { CoreContext } from "./context.js";
import type { Position } from "./entry.js";

/** Positive if the first log is more up to date than the second (3.6.1). */
export function compareLogs(a: Position, b: Position): number {
  return a.term - b.term || a.index - b.index;
}

/** One round of asking for votes. A pre-vote only asks whether a vote would succeed, and changes nothing (9.6). */
export class CandidateRole {
  readonly kind = "candidate";
  readonly deadline: number;
  readonly #context: CoreContext;
  readonly #startedAt: number;
  readonly #granted: Peer[];

  constructor(
    context: CoreContext,
    readonly phase: "preVote" | "vote",
    timeoutMs: number,
  ) {
    this.#context = context;
    this.#startedAt = context.now;
    this.deadline = context.now + timeoutMs;
    this.#granted = [context.self];
    const { last } = context.log;
    const proposedTerm = context.term + 1;
    if (phase === "vote") context.save({ term: proposedTerm, vote: context.hardState.storeId });
    for (const member of context.others) {
      if (!member.voter) continue;
      context.send(member, phase === "vote" ? { type: "vote", last } : { type: "preVote", proposedTerm, last });
    }
  }

  /** Its own vote counts, like any other, only once it is on disk. */
  get hasWon(): boolean {
    return (
      this.#context.isHardStateDurable &&
      hasMajority(this.#context.log.configuration.members, (voter) =>
        this.#granted.some(({ id, storeId }) => id === voter.id && storeId === voter.storeId),
      )
    );
  }

  grantedBy(peer: Peer): void {
    this.#granted.push(peer);
  }

  /**
   * Two members that campaign together with equal logs would grant each other's pre-votes and then split the vote, so
   * the lower id refuses the higher. It does so only briefly, because it may be the one that cannot reach a majority.
   */
  outranks(rival: Peer, rivalLast: Position): boolean {
    const { id, now, log, tuning } = this.#context;
    return now - this.#startedAt < 2 * tuning.staggerMs && compareLogs(rivalLast, log.last) === 0 && id < rival.id;
  }
}
