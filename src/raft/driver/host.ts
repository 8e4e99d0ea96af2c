import type { Clock } from "../../runtime/clock.js";
import type { Application } from "../application.js";
import type { Core } from "../core/core.js";
import type { StructuredLogger } from "../environment.js";
import type { Store } from "../storage/store.js";
import type { Tuning } from "../tuning.js";

/** What the parts of the driver share. */
export interface Host {
  readonly core: Core;
  readonly store: Store;
  readonly application: Application;
  readonly clock: Clock;
  readonly logger: StructuredLogger;
  readonly tuning: Tuning;
  readonly random: () => number;
  /** Gives the core some input at the present time, and sees to its output. Does nothing once stopped. */
  readonly drive: (input: () => void) => void;
  /** Stops the replica for good. */
  readonly fail: (error: unknown) => void;
}
