import { query } from "../statemachine/answers.js";
import type { Query } from "../statemachine/commands.js";
import type { Answer } from "../statemachine/handlers.js";
import type { CallerStream } from "./caller-stream.js";
import { type MemberParts, NO_MAJORITY } from "./member-parts.js";

/** Reads that arrived together, and so share one confirmation from the leader. */
interface ReadGroup {
  readonly queries: Query[];
  readonly receivedAt: number;
  cancelConfirmation?: (() => void) | undefined;
  /** The first query, if it is a long one that has begun. */
  rest?: Generator<void, Answer, void> | undefined;
}

/** One stream's reads. Each is answered once this member has applied all that was committed when it arrived. */
export class PendingReads {
  readonly #host: MemberParts;
  readonly #stream: CallerStream;
  readonly #groups = new Set<ReadGroup>();

  constructor(host: MemberParts, stream: CallerStream) {
    this.#host = host;
    this.#stream = stream;
  }

  get isEmpty(): boolean {
    return this.#groups.size === 0;
  }

  add(queries: Query[], receivedAt: number): void {
    const isStale = (each: Query): boolean => "stale" in each && each.stale === true;
    const stale: ReadGroup = { queries: queries.filter(isStale), receivedAt };
    if (stale.queries.length > 0) this.#answer(stale);
    const fresh: ReadGroup = { queries: queries.filter((each) => !isStale(each)), receivedAt };
    if (fresh.queries.length === 0) return;
    this.#groups.add(fresh);
    fresh.cancelConfirmation = this.#host.consensus.read(() => this.#answer(fresh));
  }

  /** Fails those that arrived by this time. */
  giveUp(receivedBy: number): void {
    const error = { code: "unavailable", message: NO_MAJORITY } as const;
    for (const each of this.take(receivedBy)) this.#stream.answer(each, { error });
  }

  /** Stops waiting for those that arrived by this time, and returns them. */
  take(receivedBy: number): Query[] {
    const taken = [...this.#groups].filter(({ receivedAt }) => receivedAt <= receivedBy);
    for (const group of taken) {
      group.cancelConfirmation?.();
      this.#groups.delete(group);
    }
    return taken.flatMap(({ queries }) => queries);
  }

  /** A read can be slow to answer and large to send, and a batch can hold thousands. So this goes on in later slices. */
  #answer(group: ReadGroup): void {
    const { state, router } = this.#host;
    const { slicer } = this.#host.overload;
    let done = 0;
    for (const read of group.queries) {
      if (this.#stream.isBatchFull || !slicer.hasTime) break;
      const ticket = read.op === "follow" ? state.tickets.get(read.token) : undefined;
      if (ticket) router.follow(ticket, this.#stream);
      let answer = group.rest ?? query(state, read);
      if (Symbol.iterator in answer) {
        let step = answer.next();
        while (!step.done && slicer.hasTime) step = answer.next();
        group.rest = step.done ? undefined : answer;
        if (!step.done) break;
        answer = step.value;
      }
      this.#stream.answer(read, answer);
      done += 1;
    }
    group.queries.splice(0, done);
    group.cancelConfirmation = undefined;
    if (group.queries.length === 0) return void this.#groups.delete(group);
    this.#groups.add(group);
    slicer.input.defer(() => this.#groups.has(group) && this.#answer(group));
  }
}
