import type { Load } from "../overload/load.js";
import type { Refusal } from "../protocol/errors.js";
import { BusyMap } from "../runtime/busy-map.js";
import { standingOf } from "../statemachine/answers.js";
import type { Progress } from "../statemachine/apply.js";
import type { Command } from "../statemachine/commands.js";
import type { Outcome, Ticket } from "../statemachine/model.js";
import type { State } from "../statemachine/state.js";
import type { Conversation } from "./conversation.js";

/**
 * Connects what apply does to the conversations that wait for it. Every member applies every command, so the one that
 * took a request sees its outcome there, and no reply ever has to travel back from the leader.
 */
export class Switchboard implements Progress {
  readonly conversations = new Set<Conversation>();
  private readonly byClient = new Map<string, Conversation[]>();
  private readonly followers = new BusyMap<Ticket, Conversation | Conversation[]>();
  private readonly changed: { ticket: Ticket; why: (() => Refusal) | undefined }[] = [];

  constructor(
    private readonly currentState: () => State,
    /** What all conversations have taken on and not answered yet. */
    readonly load: Load,
  ) {}

  get isWaiting(): boolean {
    return this.load.commands > 0 || (this.followers.size > 0 && this.conversations.size > 0);
  }

  listen(client: string, conversation: Conversation): void {
    this.byClient.set(client, [...(this.byClient.get(client) ?? []), conversation]);
  }

  stopListening(client: string, conversation: Conversation): void {
    const others = this.byClient.get(client)?.filter((other) => other !== conversation) ?? [];
    if (others.length > 0) this.byClient.set(client, others);
    else this.byClient.delete(client);
  }

  /** A conversation that closes is not looked for here: its entries go when their tickets end, or are followed anew. */
  follow(ticket: Ticket, conversation: Conversation): void {
    const present = this.followers.get(ticket);
    const others = present && [present].flat().filter((other) => other.isOpen && other !== conversation);
    this.followers.set(ticket, others?.length ? [...others, conversation] : conversation);
  }

  /** The state was replaced, and its tickets with it. */
  forgetTickets(): void {
    this.followers.clear();
    this.changed.length = 0;
  }

  ticketChanged(ticket: Ticket, why: (() => Refusal) | undefined): void {
    if (this.followers.size > 0) this.changed.push({ ticket, why });
  }

  stamped(): void {
    this.notify(undefined, undefined);
  }

  applied(client: string, command: Command, outcome: Outcome): void {
    let answered: Conversation | undefined;
    for (const conversation of (this.byClient.size > 0 && this.byClient.get(client)) || NOBODY) {
      if (conversation.applied(client, command.seq, outcome)) answered = conversation;
    }
    this.notify(answered, command.op === "release" && !command.force ? command.token : undefined);
  }

  /** A conversation that has just released a token is told so by the answer, and needs no notice as well. */
  private notify(releaser: Conversation | undefined, releasedToken: string | undefined): void {
    if (this.changed.length === 0) return;
    for (const { ticket, why } of this.changed) {
      const followers = this.followers.get(ticket);
      if (!followers) continue;
      if (ticket.status === "ended") this.followers.delete(ticket);
      if (followers === releaser && ticket.token === releasedToken) continue;
      const standing = standingOf(this.currentState(), ticket.token, ticket);
      const notice = why ? { ...standing, ended: why() } : standing;
      if (Array.isArray(followers)) for (const follower of followers) follower.notify(notice);
      else followers.notify(notice);
    }
    this.changed.length = 0;
  }
}

const NOBODY: readonly Conversation[] = [];
