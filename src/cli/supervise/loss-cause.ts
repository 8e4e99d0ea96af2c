// Names the one reason for which a grant cannot be kept.
import { uptime } from "node:os";
import type { HeldGrant } from "../../client/grant.js";
import type { Grant } from "../../client/types.js";
import { formatDuration } from "../../protocol/durations.js";

/** A longer time between two looks at the grant means that this process was not running. */
const LEAST_STALL_MS = 200;
/** A cluster that has had this long to answer since a stall is itself to blame. */
const RECOVERY_MS = 1000;
/** The cluster's readings of the wall clock differ a little from one reply to the next. */
const UNTIL_SLACK_MS = 100;

/** Unlike the steady clock, this goes on while the machine is suspended. */
const bootNow = (): number => uptime() * 1000;

export class LossCause {
  readonly #grant: Grant & Partial<Pick<HeldGrant, "renewal">>;
  readonly #until: number | undefined;
  readonly #leadMs: number;
  /** As last seen in good time. Once a stall has run past every deadline, the grant cannot tell which came first. */
  #renewal: HeldGrant["renewal"] | undefined;
  #lookedAt = bootNow();
  #stopAt = Infinity;
  #isOverdue = false;
  #stall = { lengthMs: 0, endedAt: -Infinity };

  /** The command is stopped `leadMs` before the grant's deadline. `until` is the time that the acquire asked for. */
  constructor(grant: Grant, leadMs: number, until: number | undefined) {
    this.#grant = grant;
    this.#leadMs = leadMs;
    this.#until = until;
    this.#renewal = this.#grant.renewal;
  }

  /** Call many times a second. */
  look(): void {
    const now = bootNow();
    if (now - this.#lookedAt > LEAST_STALL_MS) this.#stall = { lengthMs: now - this.#lookedAt, endedAt: now };
    this.#lookedAt = now;
    this.#isOverdue = now >= this.#stopAt;
    if (this.#grant.signal.aborted) return;
    if (!this.#isOverdue) this.#renewal = this.#grant.renewal;
    this.#stopAt = now + this.#grant.remainingMs() - this.#leadMs;
  }

  describe(): string {
    this.look();
    const { name, signal } = this.#grant;
    // What comes while there is still time, such as an admin's release, speaks for itself.
    if (signal.reason instanceof Error && !this.#isOverdue) {
      const { message } = signal.reason;
      return message.startsWith(`${name} was lost.`) ? message : `${name} was lost. ${message}`;
    }
    return `${name} ${signal.aborted ? "was lost" : "is about to be lost"}: ${this.#whyTimeRanOut()}`;
  }

  #whyTimeRanOut(): string {
    const { isCapped = false, refusal, unansweredMs = 0 } = this.#renewal ?? {};
    const maxHold = "its grant has reached the lock's max_hold.";
    if (this.#until !== undefined) {
      const isCutShort = Date.parse(this.#grant.expires_at ?? "") < this.#until - UNTIL_SLACK_MS;
      return isCutShort ? maxHold : "its grant has reached until.";
    }
    if (isCapped) return maxHold;
    if (refusal) return `the cluster refused to renew it. ${refusal.message}`;
    // A stall is to blame if it took more of the time than the cluster has had to answer, before it or since.
    const { lengthMs, endedAt } = this.#stall;
    const sinceMs = this.#lookedAt - endedAt;
    if (sinceMs < RECOVERY_MS && lengthMs > Math.max(unansweredMs, sinceMs)) {
      return `cleat itself was stopped for ${formatDuration(Math.round(lengthMs / 100) * 100)}, and could not renew it.`;
    }
    // A grant of `once` that runs out with no renewal awaited, and none that came late, was cut short from the start.
    const wasRenewedLate = this.#stopAt > this.#lookedAt + LEAST_STALL_MS;
    if (unansweredMs === 0 && !this.#grant.leased && !wasRenewedLate) return maxHold;
    return "the cluster could not be reached to renew it.";
  }
}
