import type { Clock } from "../../runtime/clock.js";
import type { Application, MemberId } from "../application.js";
import type { Core } from "../core/core.js";
import type { RaftObserver, StructuredLogger } from "../environment.js";
import type { Store } from "../storage/store.js";
import type { Tuning } from "../tuning.js";

/** What the parts of the driver share. */
export interface Host {
  readonly id: MemberId;
  readonly core: Core;
  readonly store: Store;
  readonly application: Application;
  readonly clock: Clock;
  readonly logger: StructuredLogger;
  readonly observer?: RaftObserver | undefined;
  readonly tuning: Tuning;
  readonly random: () => number;
  /**
   * Sets the core's time, runs `input`, and schedules a flush of the output. Does nothing once the replica has halted.
   */
  readonly drive: (input: () => void) => void;
  /** Stops the replica for good. */
  readonly fail: (error: unknown) => void;
}
