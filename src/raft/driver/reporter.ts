import type { Clock } from "../../runtime/clock.js";
import type { Configuration } from "../core/configuration.js";
import type { Core } from "../core/core.js";
import type { RaftObserver, StructuredLogger } from "../environment.js";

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
  readonly #core: Core;
  readonly #clock: Clock;
  readonly #logger: StructuredLogger;
  readonly #observer: RaftObserver;
  #electedTerm = 0;
  #configuration: Configuration;
  #removed = false;
  #proposals: { readonly lastIndex: number; readonly at: number }[] = [];

  constructor(core: Core, clock: Clock, logger: StructuredLogger, observer: RaftObserver) {
    this.#core = core;
    this.#clock = clock;
    this.#logger = logger;
    this.#observer = observer;
    this.#configuration = core.log.configuration;
  }

  proposed(): void {
    if (this.#observer.committed) this.#proposals.push({ lastIndex: this.#core.log.lastIndex, at: this.#clock.now() });
  }

  report(): void {
    const { log, hardState, role } = this.#core;
    const { term, removed } = hardState;
    if (role.kind !== "leader") this.#proposals.length = 0;
    while (this.#proposals[0] && this.#proposals[0].lastIndex <= log.commitIndex) {
      this.#observer.committed?.(this.#clock.now() - this.#proposals[0].at);
      this.#proposals.shift();
    }
    if (term > this.#electedTerm && this.#core.leader) {
      this.#electedTerm = term;
      this.#observer.elected?.(term);
      this.#logger.info({ leader: this.#core.leader.id, term }, "A leader was elected");
    }
    if (log.configuration !== this.#configuration) {
      this.#configuration = log.configuration;
      const members = log.configuration.members.map(({ id, address, voter }) => ({ id, address, voter }));
      this.#logger.info({ members }, "The members changed");
    }
    if (removed && !this.#removed) this.#logger.warn({}, "This member has been removed from the cluster. Stop it.");
    this.#removed = removed;
  }
}
