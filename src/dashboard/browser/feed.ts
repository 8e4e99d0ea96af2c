// The latest answer to one question, which is asked again and again for as long as a view shows it.
import { api, asFailure, Failure } from "./api.js";
import { nodeState } from "./node-state.js";
import { INTERVAL_MS, LONGEST_REST_MS, Poll } from "./poll.js";

export class Feed<Question, Value> {
  readonly #poll: Poll<Value | Failure>;
  readonly #onChange: () => void;
  #question: Question | undefined;
  #latest: { readonly question: string; readonly answer: Value | Failure; readonly atMs: number } | undefined;

  constructor(load: (question: Question) => Promise<Value>, onChange: () => void) {
    this.#onChange = onChange;
    this.#poll = new Poll(
      () => load(this.#question as Question).catch(asFailure),
      (answer) => this.#receive(answer),
      // A policy seldom changes, and a new key asks again at once.
      () => (this.answer instanceof Failure && this.answer.code === "denied" ? LONGEST_REST_MS : INTERVAL_MS),
    );
  }

  /** Undefined until the first answer. Just after the question has changed, it is still the answer to the last one. */
  get answer(): Value | Failure | undefined {
    return this.#latest?.answer;
  }

  /** The answer, unless it is a failure. */
  get value(): Value | undefined {
    return this.answer instanceof Failure ? undefined : this.answer;
  }

  /** The time that the answer speaks for. */
  get asOfMs(): number {
    return nodeState.asOf(this.#latest?.atMs ?? api.now());
  }

  /** Asks now, and from now on. With no question it forgets its answer, and asks nothing. */
  ask(question: Question | undefined): void {
    this.#question = question;
    // A node that has gone may take seconds to fail, and the old answer would pass for the new one meanwhile.
    if (question === undefined || (nodeState.isGone && !this.#isAnswered())) this.#latest = undefined;
    if (question === undefined) this.#poll.stop();
    else this.#poll.refresh();
  }

  #isAnswered(): boolean {
    return this.#latest?.question === JSON.stringify(this.#question);
  }

  #receive(answer: Value | Failure): void {
    // The last answer to the same question is worth more than none, and the warning at the top says how old it is.
    if (answer instanceof Failure && answer.code === "no_answer" && this.#isAnswered()) return;
    this.#latest = { question: JSON.stringify(this.#question), answer, atMs: api.now() };
    this.#onChange();
  }
}
