// Members campaign in the order of the configuration, so that the first usually wins before the second starts.

import type { MemberId } from "../application.js";
import type { CoreContext } from "./context.js";

function rank(context: CoreContext, lostLeader: MemberId | undefined): number {
  const voters = context.log.configuration.members.filter(({ id, voter }) => voter && id !== lostLeader);
  const place = voters.findIndex(({ id }) => id === context.id);
  return Math.max(0, place);
}

/** The wait before campaigning when the leader is known to be gone. */
export function staggerMs(context: CoreContext, lostLeader: MemberId | undefined): number {
  // A member that cannot serve campaigns last, as it may have the only log that can win. If it wins, it hands over.
  if (!context.isServing) return context.tuning.electionTimeoutMs;
  return rank(context, lostLeader) * context.tuning.staggerMs;
}

/**
 * The election timeout. The stagger is tripled, because members notice silence at more widely spread times than they
 * notice a closed connection.
 */
export function silenceTimeoutMs(context: CoreContext, leader: MemberId | undefined): number {
  return context.tuning.electionTimeoutMs + 3 * staggerMs(context, leader);
}

/** A pre-vote writes nothing and disrupts nobody, so it is retried soon at first, with exponential backoff. */
export function preVoteTimeoutMs({ tuning, options }: CoreContext, attempt: number): number {
  return Math.min(3 * tuning.staggerMs * 2 ** attempt, tuning.electionTimeoutMs) * (0.75 + options.random() / 2);
}

/** A vote takes two syncs in turn: the candidate's and the voter's. The timeout grows to allow for slow disks. */
export function voteTimeoutMs({ tuning, options }: CoreContext, attempt: number): number {
  return Math.min(tuning.electionTimeoutMs * 2 ** attempt, 2 * tuning.diskTimeoutMs) * (0.5 + options.random() / 2);
}
