import { isRead, type StreamCommandName, type StreamReplies, type StreamRequest } from "../protocol/commands.js";
import { CleatError, type Refusal, toError } from "../protocol/errors.js";
import { STATE_LIMITS, UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { TokenState } from "../protocol/replies.js";
import type { StreamAnswer } from "../protocol/stream.js";
import { weigh } from "../protocol/weight.js";
import { onAbort } from "../runtime/abort.js";
import { Alarm } from "../runtime/alarm.js";
import { BusyMap } from "../runtime/busy-map.js";
import type { Clock } from "../runtime/clock.js";
import { type Call, mayHaveApplied, type SendOptions } from "./call.js";
import type { Channel, ChannelListener, Received } from "./channel.js";
import { type TokenListener, TokenListeners } from "./token-listeners.js";

/** Keeps one client well inside a node's limit of commands in flight. */
const CALLS_IN_FLIGHT = 4096;
const BATCH_BYTES = 512 * 1024;
const TICK_MS = 100;
/** While no caller waits and nothing is to be repeated, there is little to look at. */
const BACKGROUND_TICK_MS = 1000;
const BACKGROUND_GRACE_MS = 2000;
const NO_OPTIONS: SendOptions = {};
/** Nobody waits for these in the background, so nobody would send them again if one node's refusal ended them. */
const TIDYING = new Set<StreamCommandName>(["cancel", "release", "follow"]);

/**
 * Gets each command applied exactly once. It holds the client's identity, numbers its calls, sends them in batches, and
 * repeats the unanswered ones under the same numbers whenever the channel starts over.
 */
export class Session implements ChannelListener {
  /** Add only a token that the node already follows for this stream. Each new stream is asked to follow them all. */
  readonly listeners = new TokenListeners();
  readonly #channel: Channel;
  #client: string | undefined;
  #opening: Call | undefined;
  #nextSeq = 1;
  #unsent: Call[] = [];
  /** In order of seq. */
  readonly #inFlight = new BusyMap<number, Call>();
  #toSend: Call[] = [];
  /** Tokens whose state has been asked for, and not yet heard. */
  readonly #refreshing = new Set<string>();
  #foregroundCalls = 0;
  #backgroundUntil = -Infinity;
  #lastProgressAt = -Infinity;
  #lastRetryAt = -Infinity;
  #isFlushDue = false;
  #drained: (() => void) | undefined;
  #closedWith: CleatError | undefined;
  readonly #ticker: Alarm;
  /** The last call to end was given up for want of an answer. */
  seemsUnavailable = false;
  /** The version of the lock rules in effect, as last heard. */
  rulesVersion = 0;
  /** How many leases have something hanging on them. */
  #leasesInUse = 0;

  constructor(
    readonly clock: Clock,
    readonly newSecret: () => string,
    openChannel: (listener: ChannelListener) => Channel,
  ) {
    this.#ticker = new Alarm(clock, () => this.#tick());
    this.#channel = openChannel(this);
  }

  get isOpen(): boolean {
    return this.#client !== undefined;
  }

  /** `done` is called once, later, unless the call is abandoned first. */
  send<Name extends StreamCommandName>(
    command: Name,
    request: StreamRequest<Name>,
    done: (error: CleatError | undefined, reply: StreamReplies[Name]) => void,
    options = NO_OPTIONS,
  ): Call {
    const createdAt = this.clock.now();
    const call: Call = {
      command,
      request,
      done,
      seq: 0,
      attempts: 0,
      createdAt,
      createdBoot: this.clock.boot(),
      createdTime: this.clock.wall(),
      giveUpAt: createdAt + (options.patienceMs ?? UNAVAILABLE_AFTER_MS),
      retryAt: Infinity,
      client: "",
      options,
      isOver: false,
      isAnswered: false,
    };
    if (options.background) this.#backgroundUntil = createdAt + BACKGROUND_GRACE_MS;
    else this.#foregroundCalls += 1;
    this.#unsent.push(call);
    this.#flushSoon();
    return call;
  }

  call<Name extends StreamCommandName>(
    command: Name,
    request: StreamRequest<Name>,
    options?: SendOptions & { signal?: AbortSignal },
  ): Promise<StreamReplies[Name]> {
    return new Promise((resolve, reject) => {
      const signal = options?.signal;
      signal?.throwIfAborted();
      const abort = (): void => {
        stopListening();
        this.abandon(call);
        reject(signal?.reason as Error);
      };
      const done = (error: CleatError | undefined, reply: StreamReplies[Name]): void => {
        stopListening();
        if (error) reject(error);
        else resolve(reply);
      };
      const call = this.send(command, request, done, options);
      const stopListening = onAbort(signal, abort);
    });
  }

  /** Sends a command that is safe to repeat until the cluster has answered it, or the session closes. */
  persist<Name extends "cancel" | "release">(
    command: Name,
    request: StreamRequest<Name>,
    done?: (error: CleatError | undefined) => void,
  ): void {
    const ended = (error: CleatError | undefined): void => {
      if (error?.code !== "unavailable" || this.#closedWith) done?.(error);
      else this.persist(command, request, done);
    };
    this.send(command, request, ended, { patienceMs: Infinity, background: true });
  }

  /** The error for a caller that has waited long enough. */
  giveUp(outcome: string, reason?: "outcome_unknown"): CleatError {
    this.seemsUnavailable = true;
    return new CleatError("unavailable", `The cluster is unavailable: ${this.#channel.trouble()}. ${outcome}`, {
      reason,
    });
  }

  /** Stops waiting for the call, which may still take effect if it was sent. */
  abandon(call: Call): void {
    if (call.isOver) return;
    call.isOver = true;
    this.#inFlight.delete(call.seq);
    if (!call.options.background) this.#foregroundCalls -= 1;
    this.#flushSoon();
  }

  /** Keeps the channel open, and the process alive, while a lease is in use. */
  retain(change: 1 | -1): void {
    this.#leasesInUse += change;
    this.#flushSoon();
  }

  unfollow(token: string, listener: TokenListener): void {
    this.listeners.delete(token, listener);
    this.#flushSoon();
  }

  /** Asks where a followed token stands, which also makes the node follow it. */
  refresh(token: string): void {
    if (this.#refreshing.has(token)) return;
    this.#refreshing.add(token);
    const done = (error: CleatError | undefined, tokenState: TokenState): void => {
      this.#refreshing.delete(token);
      if (!error) this.listeners.tell(tokenState);
    };
    this.send("follow", { token }, done, { patienceMs: Infinity, background: true });
  }

  /** Resolves once every call has ended, or the time is up. */
  drain(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const cancelTimer = this.clock.after(timeoutMs, resolve);
      this.#backgroundUntil = this.clock.now() + timeoutMs;
      this.#drained = () => {
        cancelTimer();
        resolve();
      };
      this.#flushSoon();
    });
  }

  /** Fails the calls that would take a grant. Their senders then cancel them, which a `drain` gives time for. */
  failAcquires(error: CleatError): void {
    const takesGrant = ({ command, request }: Call): boolean =>
      command === "acquire" || (command === "create" && "token" in request);
    for (const call of this.#calls().filter(takesGrant)) this.#finish(call, error, undefined);
  }

  /** Fails every call, now and later. */
  close(error: CleatError): void {
    this.#closedWith = error;
    this.listeners.clear();
    const unknown = new CleatError("unavailable", `${error.message} The outcome is unknown.`, {
      reason: "outcome_unknown",
    });
    for (const call of this.#calls()) this.#finish(call, mayHaveApplied(call) ? unknown : error, undefined);
    this.#ticker.stop();
    this.#channel.expect("nothing");
  }

  received({ answers, notices, rulesVersion = this.rulesVersion }: Received): void {
    this.rulesVersion = rulesVersion;
    for (const answer of answers) {
      const call = this.#inFlight.get(answer.seq);
      if (call) this.#answered(call, answer);
    }
    for (const notice of notices) this.listeners.tell(notice);
  }

  reset(): void {
    this.#toSend = [...this.#inFlight.values()];
    for (const token of this.listeners.tokens()) this.refresh(token);
    this.#flushSoon();
  }

  refused(error: CleatError): void {
    for (const call of this.#calls()) {
      const waitsForAnotherNode = !this.#closedWith && call.options.background && TIDYING.has(call.command);
      if (!waitsForAnotherNode) this.#finish(call, error, undefined);
    }
  }

  #calls(): Call[] {
    return [...this.#inFlight.values(), ...this.#unsent];
  }

  #answered(call: Call, answer: StreamAnswer): void {
    const { error } = answer;
    if (error?.reason === "in_progress")
      call.giveUpAt = Math.max(call.giveUpAt, this.clock.now() + UNAVAILABLE_AFTER_MS);
    if (error && this.#shouldRetry(call, error)) {
      this.#lastRetryAt = call.retryAt = this.clock.now() + TICK_MS;
      return this.#ticker.ringOnBeat(TICK_MS);
    }
    if (error?.reason === "client_ended") return this.#renumber(call);
    if (!error && !("stale" in call.request)) {
      this.#lastProgressAt = this.clock.now();
      this.seemsUnavailable = false;
    }
    call.isAnswered = true;
    this.#finish(call, error && toError(error), error ? undefined : answer.reply);
  }

  /** An overloaded node turned away only this attempt, so it speaks for the call only if there was no other. */
  #shouldRetry(call: Call, { code, reason }: Refusal): boolean {
    if (code === "unavailable") return true;
    return reason === "overloaded" && (call.attempts > 1 || call.options.patienceMs === Infinity);
  }

  /**
   * The cluster has forgotten this client. Had a recent call been applied, that would have kept the client alive until
   * now; so a recent call was not, and is safe to send under a new identity.
   */
  #renumber(call: Call): void {
    if (call.client === this.#client) this.#client = undefined;
    const ageMs = Math.max(this.clock.now() - call.createdAt, this.clock.wall() - call.createdTime);
    if (call.command === "close_client") return this.#finish(call, undefined, {});
    if (ageMs > STATE_LIMITS.replyRetentionMs / 2) return this.#finish(call, this.#unavailable(call), undefined);
    this.#inFlight.delete(call.seq);
    call.seq = 0;
    this.#unsent.push(call);
    this.#flushSoon();
  }

  #finish(call: Call, error: CleatError | undefined, reply: unknown): void {
    if (call.isOver) return;
    this.abandon(call);
    call.done(error, reply as never);
  }

  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    this.clock.soon(() => {
      this.#isFlushDue = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (this.#closedWith) return this.refused(this.#closedWith);
    this.#launchUnsent();
    const hasCalls = this.#inFlight.size > 0 || this.#unsent.length > 0;
    if (!hasCalls) this.#drained?.();
    const isWanted = this.#foregroundCalls > 0 || !this.listeners.isEmpty || this.#leasesInUse > 0;
    if (!hasCalls || !(isWanted || this.clock.now() < this.#backgroundUntil))
      return this.#channel.expect(isWanted ? "notices" : "nothing");
    const isAwaited = this.#foregroundCalls > 0 || !this.isOpen || this.#drained !== undefined;
    this.#channel.expect(isAwaited ? "answers" : "renewals");
    this.#ticker.ringOnBeat(isAwaited || this.clock.now() < this.#lastRetryAt ? TICK_MS : BACKGROUND_TICK_MS);

    const toSend = this.#toSend;
    this.#toSend = [];
    const floor = this.#inFlight.keys().next().value ?? this.#nextSeq;
    let batch: Call[] = [];
    let bytes = 0;
    const sendBatch = (): void => {
      const client = batch[0]?.client;
      if (client !== undefined) this.#channel.send(client, floor, batch);
      [batch, bytes] = [[], 0];
    };
    for (const call of toSend) {
      if (call.isOver || call.seq === 0) continue;
      if (bytes + weigh(call.request) > BATCH_BYTES || call.client !== batch[0]?.client) sendBatch();
      call.attempts += 1;
      call.retryAt = Infinity;
      batch.push(call);
      bytes += weigh(call.request);
    }
    sendBatch();
  }

  /** Numbers the calls that there is room for. A call keeps its identity from here on. */
  #launchUnsent(): void {
    const unsent = this.#unsent;
    if (unsent.length === 0) return;
    this.#unsent = [];
    const lastSeq = (this.#inFlight.keys().next().value ?? this.#nextSeq) + STATE_LIMITS.repliesPerClient - 1;
    let needsClient = false;
    for (const call of unsent) {
      if (call.isOver) continue;
      const lacksClient =
        this.#client === undefined && call.command !== "open_client" && !isRead(call.command, call.request);
      const isUrgent = call.options.isUrgent ?? (call.options.background && call.command !== "follow");
      needsClient ||= lacksClient;
      if (lacksClient || this.#nextSeq > lastSeq || (this.#inFlight.size >= CALLS_IN_FLIGHT && !isUrgent)) {
        this.#unsent.push(call);
        continue;
      }
      call.seq = this.#nextSeq++;
      call.client = this.#client ?? "";
      call.giveUpAt = this.#deadlineOfUnsent(call);
      this.#inFlight.set(call.seq, call);
      this.#toSend.push(call);
    }
    if (needsClient && !this.#opening) this.#open();
  }

  /** Time spent behind this client's own calls, while the cluster was answering them, is not unavailability. */
  #deadlineOfUnsent(call: Call): number {
    return Math.max(call.giveUpAt, this.#lastProgressAt + (call.options.patienceMs ?? UNAVAILABLE_AFTER_MS));
  }

  #open(): void {
    const done = (error: CleatError | undefined, reply: StreamReplies["open_client"]): void => {
      this.#opening = undefined;
      if (!error) this.#client = reply.client;
      else if (error.code !== "unavailable") {
        for (const call of this.#unsent) if (!isRead(call.command, call.request)) this.#finish(call, error, undefined);
      }
    };
    this.#opening = this.send("open_client", { secret: this.newSecret() }, done, {
      patienceMs: Infinity,
      background: true,
    });
    this.#launchUnsent();
  }

  #tick(): void {
    const now = this.clock.now();
    const giveUp = (call: Call): void => this.#finish(call, this.#unavailable(call), undefined);
    for (const call of this.#inFlight.values()) {
      if (now >= call.giveUpAt) giveUp(call);
      else if (now >= call.retryAt) this.#toSend.push(call);
    }
    for (const call of this.#unsent) if (!call.isOver && now >= this.#deadlineOfUnsent(call)) giveUp(call);
    this.#flush();
  }

  #unavailable(call: Call): CleatError {
    if (!mayHaveApplied(call)) return this.giveUp("Nothing was changed.");
    return this.giveUp("The outcome is unknown.", "outcome_unknown");
  }
}
