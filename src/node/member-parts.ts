import type { Overload } from "../overload/overload.js";
import type { NodeLimits } from "../protocol/limits.js";
import type { Consensus } from "../raft/application.js";
import type { Clock } from "../runtime/clock.js";
import type { State } from "../statemachine/state.js";
import type { OutcomeRouter } from "./outcome-router.js";
import type { Proposer } from "./proposer.js";

export const NO_MAJORITY = "No majority of the cluster answered in time.";

/** What the parts of a member share, once Raft has started. */
export interface MemberParts {
  readonly clock: Clock;
  readonly limits: NodeLimits;
  readonly overload: Overload;
  readonly consensus: Consensus;
  readonly proposer: Proposer;
  readonly router: OutcomeRouter;
  /** A snapshot replaces it. */
  readonly state: State;
}
