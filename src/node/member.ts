import { Overload } from "../overload/overload.js";
import type { Lane } from "../overload/time-slicer.js";
import type { WatchRequest } from "../protocol/commands.js";
import { CleatError, toError } from "../protocol/errors.js";
import { NODE_LIMITS, STATE_LIMITS, UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { NodeLimits, StateLimits } from "../protocol/limits.js";
import type { StatusReply, VerifyReply } from "../protocol/replies.js";
import { needsUpgrade, RULES_VERSION } from "../protocol/rules-version.js";
import type { Application, Consensus, Run, StateChange, StateLoader } from "../raft/application.js";
import type { StructuredLogger } from "../raft/environment.js";
import { Alarm } from "../runtime/alarm.js";
import type { Clock } from "../runtime/clock.js";
import { applyInParts } from "../statemachine/apply.js";
import { decodeEntry, decodeForwarded } from "../statemachine/encoding.js";
import { type LastRuns, listLastRuns } from "../statemachine/listing.js";
import { RecordLoader } from "../statemachine/loading.js";
import { takeChanges } from "../statemachine/saving.js";
import { State, type StateObserver } from "../statemachine/state.js";
import { type Absence, explainAbsence } from "./absence.js";
import type { Caller } from "./admission.js";
import { CallerStream, type ReplySink } from "./caller-stream.js";
import { type EventFilter, EventLog, type EventSink, type Watch } from "./event-log.js";
import { type MemberObserver, type MemberParts, NO_MAJORITY } from "./member-parts.js";
import { OutcomeRouter } from "./outcome-router.js";
import { Proposer } from "./proposer.js";
import { statusReply } from "./status.js";
import { Verifier, type VerifierOptions } from "./verification/verifier.js";

export type { LastRuns, MemberObserver };

export interface MemberOptions {
  readonly clock: Clock;
  readonly nodeLimits?: Partial<NodeLimits>;
  /** Written into the log whenever this member becomes the leader. */
  readonly stateLimits?: Partial<StateLimits>;
  /** The largest state that this member has room for, in bytes. */
  readonly capacity?: number;
  /** A member without these takes no part in comparing states. */
  readonly verification?: VerifierOptions;
  readonly logger?: StructuredLogger;
  readonly observer?: MemberObserver;
}

export type MemberStats = Record<
  "locks" | "holders" | "waiters" | "leases" | "clients" | "commandsInFlight" | "watchers",
  number
>;

/** A member may be too busy to answer one round of comparison, so `verify` tries up to this many. */
const VERIFY_ROUNDS = 3;
/** An election changes the leader several times. Waiting this long lets a crowd be told once, of the last change. */
const LONGEST_ANNOUNCING_MS = 250;
/** After decoding an entry larger than this, the node may serve other work before it applies the entry. */
const SLOW_TO_DECODE_BYTES = 64 * 1024;

/** One running member: the locks as Raft's application, and the callers who talk to it. */
export class Member implements Application {
  readonly version = RULES_VERSION;
  readonly capacity: number;
  readonly clock: Clock;
  state: State;
  readonly limits: NodeLimits;
  readonly overload: Overload;
  readonly timeSlices: Lane;
  readonly #options: MemberOptions;
  readonly #router: OutcomeRouter;
  readonly #events: EventLog;
  readonly #observer: StateObserver;
  readonly #announcer: Alarm;
  #host: MemberParts | undefined;
  #verifier: Verifier | undefined;
  /** The rest of the run that is being applied. */
  #parts: Generator<number, number> | undefined;
  /** Why there is no state to serve from, if there is none. */
  #absence: Absence | undefined;
  /** After a start, it applies entries that have been counted already: by its last run, or by the other members. */
  #hasCaughtUp = false;
  #startingWatches = 0;
  #isClosed = false;

  constructor(options: MemberOptions) {
    this.#options = options;
    this.clock = options.clock;
    this.capacity = options.capacity ?? Number.MAX_SAFE_INTEGER;
    this.limits = { ...NODE_LIMITS, ...options.nodeLimits };
    this.overload = new Overload(this.clock, this.limits);
    this.timeSlices = this.overload.slicer.applying;
    this.#router = new OutcomeRouter(() => this.state);
    const { slicer } = this.overload;
    this.#events = new EventLog(this.clock, slicer.output, this.limits.retainedEvents, () => this.isCurrent);
    this.#announcer = new Alarm(this.clock, () => this.#router.streams.forEach((each) => each.tellOfLeader()));
    this.#observer = {
      event: (type, subject, ticket, report) => {
        this.#events.append(this.state, type, subject, ticket, report);
        if (type === "expired" && this.#hasCaughtUp) options.observer?.expired();
      },
      ticketChanged: (ticket, why) => this.#router.ticketChanged(ticket, why),
      waited: (waitedMs) => {
        if (this.#hasCaughtUp) options.observer?.waited(Math.max(0, waitedMs));
      },
    };
    this.state = new State(this.#observer);
  }

  /** Whether it hears from a leader, and has a state to serve from. */
  get isCurrent(): boolean {
    return this.#host?.consensus.leader !== undefined && !this.#absence;
  }

  get clusterId(): string | undefined {
    return this.#host?.consensus.clusterId;
  }

  get host(): MemberParts {
    if (!this.#host) throw new CleatError("unavailable", "This node is starting.");
    return this.#host;
  }

  get isMidRun(): boolean {
    return this.#parts !== undefined;
  }

  /** Call once Raft has started, and before any caller is let in. */
  attach(consensus: Consensus): void {
    const { clock, limits, overload } = this;
    const { verification, observer } = this.#options;
    const currentState = (): State => this.state;
    const stateLimits = { ...STATE_LIMITS, ...this.#options.stateLimits };
    const proposer = new Proposer(clock, consensus, currentState, stateLimits, overload.backlog);
    this.#host = {
      clock,
      limits,
      overload,
      consensus,
      proposer,
      router: this.#router,
      observer,
      get state() {
        return currentState();
      },
    };
    const concluded = (verdict: VerifyReply): void => {
      if (this.#hasCaughtUp) verification?.concluded?.(verdict);
    };
    const stopServing = (): void => this.#stopServing("setAside");
    this.#verifier = verification && new Verifier(this.#host, { ...verification, concluded }, stopServing);
    if (observer || verification?.concluded) consensus.read(() => (this.#hasCaughtUp = true));
    this.leadershipChanged();
  }

  openStream(sink: ReplySink, caller?: Caller): CallerStream {
    const stream = new CallerStream(this.host, sink, caller);
    const refusal = this.#isClosed ? stopping() : this.#absence && this.#refusalFor(this.#absence);
    if (refusal) {
      stream.close();
      this.clock.soon(() => sink.end(refusal));
    }
    return stream;
  }

  /** A request may wait for a snapshot to load, but a member whose state is not to be trusted sends callers elsewhere. */
  requireTrustedState(): void {
    if (this.#absence && this.#absence !== "loading") throw this.#refusalFor(this.#absence);
  }

  /** Resolves once this member has applied all that was committed before the call. */
  ready(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      this.requireTrustedState();
      const finish = (error?: CleatError): void => {
        cancelRead();
        cancelTimer();
        signal?.removeEventListener("abort", giveUp);
        if (error) reject(error);
        else resolve();
      };
      const giveUp = (): void => finish(new CleatError("unavailable", NO_MAJORITY));
      const cancelRead = this.host.consensus.read(() => finish());
      const cancelTimer = this.clock.after(UNAVAILABLE_AFTER_MS, giveUp, { background: true });
      signal?.addEventListener("abort", giveUp);
      if (signal?.aborted) giveUp();
    });
  }

  watch({ name, prefix = "", after }: WatchRequest, sink: EventSink, filter?: EventFilter): Watch {
    const { watchers } = this.limits;
    if (this.#events.watcherCount + this.#startingWatches >= watchers) {
      throw new CleatError("limit", `This node is at its limit of ${watchers} watchers.`);
    }
    const coversWatched = (frozen: string): boolean =>
      (name ?? prefix).startsWith(frozen) || (name === undefined && frozen.startsWith(prefix));
    const matches: EventFilter = (candidate, isPrefix) =>
      (isPrefix ? coversWatched(candidate) : (name ?? candidate) === candidate && candidate.startsWith(prefix)) &&
      (filter?.(candidate, isPrefix) ?? true);
    const closing = new AbortController();
    let watch: Watch | undefined;
    this.#startingWatches += 1;
    void this.ready(closing.signal)
      .then(() => {
        if (this.#isClosed) throw stopping();
        if (!closing.signal.aborted) watch = this.#events.watch(after, matches, sink);
      })
      .catch((error: CleatError) => closing.signal.aborted || sink.fail(error))
      .finally(() => (this.#startingWatches -= 1));
    return {
      resume: () => watch?.resume(),
      close() {
        closing.abort();
        watch?.close();
      },
    };
  }

  status(): StatusReply {
    const problem = this.#absence && this.#refusalFor(this.#absence).message;
    return statusReply(this.host.consensus.status(), this.state, problem, this.#verifier?.latest);
  }

  /** Has the members compare their states as of some index after this call. */
  async verify(signal?: AbortSignal): Promise<VerifyReply> {
    await this.ready(signal);
    const verifier = this.#verifier;
    if (!verifier || this.state.rulesVersion < 2) throw toError(needsUpgrade("verify"));
    for (let round = 1; ; round++) {
      const afterIndex = this.host.consensus.status().appliedIndex;
      let verdict: VerifyReply | undefined;
      while (!(verdict = await verifier.ask(afterIndex))) {
        // This fails the call when there is no majority. A member that was outvoted meanwhile still has its answer.
        await this.ready(signal).catch((error: unknown) => {
          if ((verifier.latest?.index ?? 0) <= afterIndex) throw error;
        });
      }
      const areAllUp = this.status().members.every(({ serving }) => serving);
      if (verdict.result !== "incomplete" || !areAllUp || round === VERIFY_ROUNDS) return verdict;
    }
  }

  /** From this member's own copy. The search yields wherever the node may serve other work. */
  lastRuns(prefix: string, matches: (name: string) => boolean, limit: number): Generator<void, LastRuns[]> {
    return listLastRuns(this.state, prefix, matches, limit);
  }

  stats(): MemberStats {
    const { locks, tickets, waiterCount, leases, clients } = this.state;
    return {
      locks: locks.size,
      holders: tickets.size - waiterCount,
      waiters: waiterCount,
      leases: leases.size,
      clients: clients.size,
      commandsInFlight: this.overload.unanswered.commands,
      watchers: this.#events.watcherCount,
    };
  }

  close(): void {
    this.#isClosed = true;
    this.#announcer.stop();
    this.#host?.proposer.close();
    this.#verifier?.close();
    this.#events.close(stopping());
    for (const stream of [...this.#router.streams]) stream.end(stopping());
  }

  apply(run: Run): number {
    const { done, value } = (this.#parts ??= this.#applyInParts(run)).next();
    if (done) this.#parts = undefined;
    return value;
  }

  changeCount(): number {
    return this.state.changes.size;
  }

  takeChanges(most: number): StateChange[] {
    const changes = takeChanges(this.state, most);
    this.#verifier?.saving(changes);
    return changes;
  }

  beginLoad(): StateLoader {
    // The entries that a snapshot stands for were never applied here, so nobody has heard of their outcomes.
    this.#stopServing("loading");
    this.#verifier?.abandon();
    this.#parts = undefined;
    this.state = new State(this.#observer);
    const loader = new RecordLoader(this.state);
    return {
      add(records) {
        for (const [key, value] of records) loader.add(key, value);
      },
      finish: () => {
        this.#absence = undefined;
        this.#events.restartAt(this.state.eventSeq);
      },
    };
  }

  leadershipChanged(): void {
    if (this.#isClosed) return;
    this.#host?.proposer.leadershipChanged();
    this.#verifier?.rounds.leadershipChanged();
    if (this.#host?.consensus.rivalCluster !== undefined && this.#absence !== "stray") {
      this.#stopServing("stray");
      this.#options.logger?.error({}, this.#refusalFor("stray").message);
    }
    const { streams } = this.#router;
    for (const stream of streams) stream.leadershipChanged();
    this.#announcer.ringWithin(Math.min(streams.size, LONGEST_ANNOUNCING_MS));
  }

  forwarded(data: Uint8Array): void {
    if (this.#isClosed) return;
    const forwarded = decodeForwarded(data);
    if (Array.isArray(forwarded)) this.#host?.proposer.takeForwarded(forwarded);
    else this.#verifier?.rounds.receive(forwarded);
  }

  isWaiting(): boolean {
    return this.overload.unanswered.commands > 0 || this.#router.hasListeners || this.#events.watcherCount > 0;
  }

  /** The leader decodes its own entries too, so that it applies exactly what the others do. */
  *#applyInParts(run: Run): Generator<number, number> {
    const entry = decodeEntry(run.data);
    if (run.data.length > SLOW_TO_DECODE_BYTES) yield 0;
    const newWork = yield* applyInParts(this.state, run.firstIndex, entry, this.#router);
    this.#host?.proposer.applied(run);
    if (entry[4]) this.#verifier?.applied(entry[4], run.firstIndex);
    return newWork;
  }

  /** Ends every stream. Its caller repeats what was not answered, here or at another member. */
  #stopServing(absence: Absence): void {
    this.#absence = absence;
    this.#router.forgetTickets();
    for (const stream of [...this.#router.streams]) stream.end(this.#refusalFor(absence));
    if (absence !== "loading") this.#events.close(this.#refusalFor(absence));
  }

  #refusalFor(absence: Absence): CleatError {
    return new CleatError("unavailable", explainAbsence(absence, this.#host?.consensus.rivalCluster));
  }
}

const stopping = (): CleatError => new CleatError("unavailable", "This node is stopping.");
