import type { Refusal } from "../protocol/errors.js";
import { BusyMap } from "../runtime/busy-map.js";
import type { ApplyListener } from "../statemachine/apply.js";
import type { Command } from "../statemachine/commands.js";
import type { Outcome, Ticket } from "../statemachine/model.js";
import { tokenStateOf } from "../statemachine/queries.js";
import type { State } from "../statemachine/state.js";
import type { CallerStream } from "./caller-stream.js";

/**
 * Connects what apply does to the streams that wait for it. Every member applies every command, so the one that
 * took a request sees its outcome there, and no reply ever has to travel back from the leader.
 */
export class OutcomeRouter implements ApplyListener {
  readonly streams = new Set<CallerStream>();
  readonly #currentState: () => State;
  readonly #byClient = new Map<string, CallerStream[]>();
  readonly #listeners = new BusyMap<Ticket, CallerStream | CallerStream[]>();
  readonly #changed: { ticket: Ticket; why: (() => Refusal) | undefined }[] = [];

  constructor(currentState: () => State) {
    this.#currentState = currentState;
  }

  get hasListeners(): boolean {
    return this.#listeners.size > 0 && this.streams.size > 0;
  }

  listen(client: string, stream: CallerStream): void {
    this.#byClient.set(client, [...(this.#byClient.get(client) ?? []), stream]);
  }

  stopListening(client: string, stream: CallerStream): void {
    const others = this.#byClient.get(client)?.filter((other) => other !== stream) ?? [];
    if (others.length > 0) this.#byClient.set(client, others);
    else this.#byClient.delete(client);
  }

  /** A stream that closes is not looked for here: its entries go when their tickets end, or are followed anew. */
  follow(ticket: Ticket, stream: CallerStream): void {
    const present = this.#listeners.get(ticket);
    const others = present && [present].flat().filter((other) => other.isOpen && other !== stream);
    this.#listeners.set(ticket, others?.length ? [...others, stream] : stream);
  }

  /** The state was replaced, and its tickets with it. */
  forgetTickets(): void {
    this.#listeners.clear();
    this.#changed.length = 0;
  }

  ticketChanged(ticket: Ticket, why: (() => Refusal) | undefined): void {
    if (this.#listeners.size > 0) this.#changed.push({ ticket, why });
  }

  stamped(): void {
    this.#notify(undefined, undefined);
  }

  applied(client: string, command: Command, outcome: Outcome): void {
    let answered: CallerStream | undefined;
    for (const stream of (this.#byClient.size > 0 && this.#byClient.get(client)) || NOBODY) {
      if (stream.applied(client, command.seq, outcome)) answered = stream;
    }
    this.#notify(answered, command.op === "release" && !command.force ? command.token : undefined);
  }

  /** A stream that has just released a token is told so by the answer, and needs no notice as well. */
  #notify(releaser: CallerStream | undefined, releasedToken: string | undefined): void {
    if (this.#changed.length === 0) return;
    for (const { ticket, why } of this.#changed) {
      const listeners = this.#listeners.get(ticket);
      if (!listeners) continue;
      if (ticket.status === "ended") this.#listeners.delete(ticket);
      if (listeners === releaser && ticket.token === releasedToken) continue;
      const tokenState = tokenStateOf(this.#currentState(), ticket.token, ticket);
      const notice = why ? { ...tokenState, ended: why() } : tokenState;
      if (Array.isArray(listeners)) for (const listener of listeners) listener.notify(notice);
      else listeners.notify(notice);
    }
    this.#changed.length = 0;
  }
}

const NOBODY: readonly CallerStream[] = [];
