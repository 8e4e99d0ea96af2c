import type { Clock } from "../protocol/clock.js";
import { CleatError } from "../protocol/errors.js";
import {
  NODE_LIMITS,
  type NodeLimits,
  STATE_LIMITS,
  type StateLimits,
  UNAVAILABLE_AFTER_MS,
} from "../protocol/limits.js";
import type { StatusReply } from "../protocol/replies.js";
import type { WatchRequest } from "../protocol/requests.js";
import type { Application, Consensus, Run, StateChange, StateLoader } from "../raft/application.js";
import { applyEntry } from "../statemachine/apply.js";
import { RULES_VERSION } from "../statemachine/commands.js";
import { decodeEntry } from "../statemachine/encoding.js";
import { loadRecord, takeChanges } from "../statemachine/records.js";
import { type Observer, State } from "../statemachine/state.js";
import { Conversation, type ConversationSink, type Host, NO_MAJORITY } from "./conversation.js";
import { EventLog, type EventSink, type Watch } from "./event-log.js";
import { Load } from "./load.js";
import { Pacer } from "./pacer.js";
import { Proposer } from "./proposer.js";
import { Switchboard } from "./switchboard.js";

export interface MemberOptions {
  readonly clock: Clock;
  readonly nodeLimits?: Partial<NodeLimits>;
  /** Written into the log whenever this member becomes the leader. */
  readonly stateLimits?: Partial<StateLimits>;
  readonly observer?: { waited(waitedMs: number): void; expired(): void };
}

export type MemberStats = Record<
  "locks" | "holders" | "waiters" | "leases" | "clients" | "commandsInFlight" | "watchers",
  number
>;

/** One running member: the locks as Raft's application, and the callers who talk to it. */
export class Member implements Application {
  readonly version = RULES_VERSION;
  readonly clock: Clock;
  state: State;
  readonly limits: NodeLimits;
  readonly pacer: Pacer;
  private readonly switchboard: Switchboard;
  private readonly events: EventLog;
  private readonly observer: Observer;
  private host: Host | undefined;
  private startingWatches = 0;
  private isClosed = false;

  constructor(private readonly options: MemberOptions) {
    this.clock = options.clock;
    this.limits = { ...NODE_LIMITS, ...options.nodeLimits };
    this.pacer = new Pacer(this.clock);
    const load = new Load({ commands: this.limits.commandsInFlight, bytes: this.limits.bytesInFlight });
    this.switchboard = new Switchboard(() => this.state, load);
    this.events = new EventLog(this.clock, this.limits.retainedEvents, () => this.host?.consensus.leader !== undefined);
    this.observer = {
      event: (type, lock, ticket) => {
        this.events.append(this.state, type, lock, ticket);
        if (type === "expired") options.observer?.expired();
      },
      ticketChanged: (ticket, why) => this.switchboard.ticketChanged(ticket, why),
      waited: (waitedMs) => options.observer?.waited(Math.max(0, waitedMs)),
    };
    this.state = new State(this.observer);
  }

  /** Call once Raft has started, and before any caller is let in. */
  attach(consensus: Consensus): void {
    const { clock, limits, pacer, switchboard } = this;
    const currentState = (): State => this.state;
    const stateLimits = { ...STATE_LIMITS, ...this.options.stateLimits };
    const backlog = new Load({ commands: limits.backlogCommands, bytes: limits.backlogBytes });
    const proposer = new Proposer(clock, consensus, currentState, stateLimits, backlog);
    this.host = {
      clock,
      limits,
      pacer,
      consensus,
      proposer,
      switchboard,
      get state() {
        return currentState();
      },
    };
    proposer.leadershipChanged();
  }

  converse(sink: ConversationSink): Conversation {
    const conversation = new Conversation(this.attached(), sink);
    if (this.isClosed) this.clock.soon(() => conversation.end(stopping()));
    return conversation;
  }

  /** Resolves once this member has applied all that was committed before the call. */
  ready(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const finish = (error?: CleatError): void => {
        cancelRead();
        cancelTimer();
        signal?.removeEventListener("abort", giveUp);
        if (error) reject(error);
        else resolve();
      };
      const giveUp = (): void => finish(new CleatError("unavailable", NO_MAJORITY));
      const cancelRead = this.attached().consensus.read(() => finish());
      const cancelTimer = this.clock.after(UNAVAILABLE_AFTER_MS, giveUp, { background: true });
      signal?.addEventListener("abort", giveUp);
      if (signal?.aborted) giveUp();
    });
  }

  watch({ name, prefix = "", after }: WatchRequest, sink: EventSink, filter?: (name: string) => boolean): Watch {
    const { watchers } = this.limits;
    if (this.events.watcherCount + this.startingWatches >= watchers) {
      throw new CleatError("limit", `This node is at its limit of ${watchers} watchers.`);
    }
    const matches = (candidate: string): boolean =>
      (name ?? candidate) === candidate && candidate.startsWith(prefix) && (filter?.(candidate) ?? true);
    const closing = new AbortController();
    let watch: Watch | undefined;
    this.startingWatches += 1;
    void this.ready(closing.signal)
      .then(() => {
        if (this.isClosed) throw stopping();
        if (!closing.signal.aborted) watch = this.events.watch(after, matches, sink);
      })
      .catch((error: CleatError) => closing.signal.aborted || sink.fail(error))
      .finally(() => (this.startingWatches -= 1));
    return {
      resume: () => watch?.resume(),
      close() {
        closing.abort();
        watch?.close();
      },
    };
  }

  status(): StatusReply {
    const status = this.attached().consensus.status();
    return {
      id: status.id,
      cluster_id: status.clusterId ?? null,
      role: status.role,
      leader: status.leader ?? null,
      term: status.term,
      commit_index: status.commitIndex,
      applied_index: status.appliedIndex,
      members: status.members.map(({ id, address, role, reachable = null, matchIndex = null, version = null }) => {
        return { id, address, role, reachable, match_index: matchIndex, version };
      }),
    };
  }

  stats(): MemberStats {
    const { locks, tickets, waiterCount, leases, clients } = this.state;
    return {
      locks: locks.size,
      holders: tickets.size - waiterCount,
      waiters: waiterCount,
      leases: leases.size,
      clients: clients.size,
      commandsInFlight: this.switchboard.load.commands,
      watchers: this.events.watcherCount,
    };
  }

  close(): void {
    this.isClosed = true;
    this.host?.proposer.close();
    this.events.close(stopping());
    for (const conversation of [...this.switchboard.conversations]) conversation.end(stopping());
  }

  apply({ firstIndex, data }: Run): number {
    const entry = this.host?.proposer.entryOf(data) ?? decodeEntry(data);
    const newWork = applyEntry(this.state, firstIndex, entry, this.switchboard);
    this.host?.proposer.scheduleStamp();
    return newWork;
  }

  changeCount(): number {
    return this.state.changes.size;
  }

  takeChanges(most: number): StateChange[] {
    return takeChanges(this.state, most);
  }

  beginLoad(): StateLoader {
    const state = new State(this.observer);
    return {
      add(records) {
        for (const [key, value] of records) loadRecord(state, key, value);
      },
      finish: () => {
        this.state = state;
        this.events.restartAt(state.eventSeq);
        // The entries that a snapshot stands for were never applied here, so nobody heard of their outcomes.
        this.switchboard.forgetTickets();
        const skipped = new CleatError("unavailable", "This node has caught up from a snapshot.");
        for (const conversation of [...this.switchboard.conversations]) conversation.end(skipped);
      },
    };
  }

  leadershipChanged(): void {
    if (this.isClosed) return;
    this.host?.proposer.leadershipChanged();
    for (const conversation of this.switchboard.conversations) conversation.leadershipChanged();
  }

  forwarded(data: Uint8Array): void {
    if (!this.isClosed) this.host?.proposer.takeForwarded(data);
  }

  isWaiting(): boolean {
    return this.switchboard.isWaiting || this.events.watcherCount > 0;
  }

  private attached(): Host {
    if (!this.host) throw new CleatError("unavailable", "This node is starting.");
    return this.host;
  }
}

const stopping = (): CleatError => new CleatError("unavailable", "This node is stopping.");
