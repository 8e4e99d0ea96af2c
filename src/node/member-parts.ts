import type { Overload } from "../overload/overload.js";
import type { NodeLimits } from "../protocol/limits.js";
import type { Consensus } from "../raft/application.js";
import type { Clock } from "../runtime/clock.js";
import type { State } from "../statemachine/state.js";
import type { OutcomeRouter } from "./outcome-router.js";
import type { Proposer } from "./proposer.js";

export const NO_MAJORITY = "No majority of the cluster answered in time.";

/** Hears of each event once. What the log held before this member had caught up is history, and is left out. */
export interface MemberObserver {
  waited(waitedMs: number): void;
  expired(): void;
  /** A call on a caller's own stream has ended, with `ok`, `queued`, `hung_up` or an error's code. */
  answered(command: string, code: string): void;
}

/** What the parts of a member share, once Raft has started. */
export interface MemberParts {
  readonly clock: Clock;
  readonly limits: NodeLimits;
  readonly overload: Overload;
  readonly consensus: Consensus;
  readonly proposer: Proposer;
  readonly router: OutcomeRouter;
  readonly observer: MemberObserver | undefined;
  /** A snapshot replaces it. */
  readonly state: State;
}
