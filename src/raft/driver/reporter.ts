import type { Clock } from "../../runtime/clock.js";
import type { Configuration } from "../core/configuration.js";
import type { StructuredLogger } from "../environment.js";
import type { Host } from "./host.js";

const REPEAT_WARNING_AFTER_MS = 60_000;
const MAX_REMEMBERED_WARNINGS = 100;

/** Returns a function that logs a warning, unless it did so lately: a misplaced peer retries many times a second. */
export function quietWarnings(logger: StructuredLogger, clock: Clock): (text: string) => void {
  const warnedAt = new Map<string, number>();
  return (text) => {
    if (clock.now() - (warnedAt.get(text) ?? -Infinity) < REPEAT_WARNING_AFTER_MS) return;
    if (warnedAt.size >= MAX_REMEMBERED_WARNINGS) warnedAt.clear();
    warnedAt.set(text, clock.now());
    logger.warn({}, text);
  };
}

/** Tells the log and the metrics what has changed. */
export class Reporter {
  readonly #host: Host;
  /** A leader of this term was elected before this process started. */
  readonly #savedTerm: number;
  #electedTerm = 0;
  #configuration: Configuration;
  #removed = false;
  #proposals: { readonly lastIndex: number; readonly at: number }[] = [];

  constructor(host: Host) {
    this.#host = host;
    this.#savedTerm = host.core.hardState.term;
    this.#configuration = host.core.log.configuration;
  }

  proposed(): void {
    const { core, clock, observer } = this.#host;
    if (observer?.committed) this.#proposals.push({ lastIndex: core.log.lastIndex, at: clock.now() });
  }

  report(): void {
    const { core, clock, logger, observer } = this.#host;
    const { log, hardState, role } = core;
    const { term, removed } = hardState;
    if (role.kind !== "leader") this.#proposals.length = 0;
    while (this.#proposals[0] && this.#proposals[0].lastIndex <= log.commitIndex) {
      observer?.committed?.(clock.now() - this.#proposals[0].at);
      this.#proposals.shift();
    }
    if (term > this.#electedTerm && core.leader) {
      this.#electedTerm = term;
      if (term > this.#savedTerm) observer?.elected?.(term);
      logger.info({ leader: core.leader.id, term }, "A leader was elected");
    }
    if (log.configuration !== this.#configuration) {
      this.#configuration = log.configuration;
      const members = log.configuration.members.map(({ id, address, voter }) => ({ id, address, voter }));
      logger.info({ members }, "The members changed");
    }
    if (removed && !this.#removed) logger.warn({}, "This member has been removed from the cluster. Stop it.");
    this.#removed = removed;
  }
}
