import type { CleatError } from "../protocol/errors.js";
import type { ReplyBatch } from "../protocol/stream.js";
import { Alarm } from "../runtime/alarm.js";
import type { Clock } from "../runtime/clock.js";
import type { Call } from "../session/call.js";
import type { Channel, ChannelListener, Expectation } from "../session/channel.js";
import { LeaderSearch } from "./leader-search.js";
import { NodeStream, type NodeStreamListener } from "./node-stream.js";
import { Patience } from "./patience.js";
import { Standby } from "./standby.js";
import type { Transport } from "./transport.js";
import { WrongEndpoints } from "./wrong-endpoints.js";

/** Timeouts are counted in ticks, not by the clock, so that a stall of this process is not blamed on the node. */
const TICK_MS = 100;
/** A stream is kept open for the next call, and closed before it delays an exit by much. */
const IDLE_MS = 50;
const MOST_RIVALS = 3;
/** One endpoint may stand for a balancer with this many nodes behind it. */
const LEAST_ROUND = 3;
/** A leader that takes longer than this to answer is not worth moving to. */
const SEEK_MS = 2000;

export interface ConnectionParts {
  readonly clock: Clock;
  readonly transport: Transport;
  readonly ttlMs: number;
  /** Uniform in [0, 1). */
  readonly random: () => number;
  /** The endpoints in the order in which to try them. */
  readonly order: readonly string[];
}

/**
 * Keeps one stream open to a node that works. A stream that fails is replaced. One whose node is silent, hears no
 * leader or is about to stop is kept while rivals are dialled beside it, and gives way only to one that does better.
 * So a node that is merely slow is never left for a dial that is slower still.
 */
export class Connection implements Channel, NodeStreamListener {
  readonly #parts: ConnectionParts;
  readonly #listener: ChannelListener;
  #stream: NodeStream | undefined;
  /** The streams being tried beside the present one, oldest first. A test reads this. */
  rivals: NodeStream[] = [];
  /** A stream to where the leader should be. */
  #seeker: NodeStream | undefined;
  #expecting: Expectation = "nothing";
  #expectingSince = 0;
  /** The place in `order` of the endpoint that was dialled last. */
  #turn = 0;
  /** Attempts since a node last answered that hears a leader. */
  #failures = 0;
  /** What is left of the wait for an answer, for a leader, and for the last rival. Infinite while there is none. */
  #leftMs = { answer: Infinity, leader: Infinity, rival: Infinity };
  #lastProblem: string | undefined;
  #isBackingOff = false;
  readonly #patience: Patience;
  readonly #standby: Standby;
  readonly #search: LeaderSearch;
  readonly #wrongEndpoints: WrongEndpoints;
  readonly #pinger: Alarm;
  readonly #ticker: Alarm;
  readonly #idler: Alarm;
  readonly #redialer: Alarm;

  constructor(parts: ConnectionParts, listener: ChannelListener) {
    this.#parts = parts;
    this.#listener = listener;
    const { clock, order } = parts;
    this.#patience = new Patience(parts.ttlMs, order.length, parts.random);
    this.#standby = new Standby(clock, parts.transport, parts.random);
    this.#search = new LeaderSearch(clock, order);
    this.#wrongEndpoints = new WrongEndpoints(order.length);
    // These two keep the process alive while there is something to wait for.
    this.#pinger = new Alarm(clock, () => this.#pingIfQuiet(), { background: false });
    this.#ticker = new Alarm(clock, () => this.#tick(), { background: false });
    this.#idler = new Alarm(clock, () => this.#expecting === "nothing" && this.disconnect());
    this.#redialer = new Alarm(clock, () => this.#redial(), { background: false });
  }

  /** Where the stream is, or will be tried next. */
  get endpoint(): string {
    return this.#stream?.endpoint ?? this.#parts.order[this.#turn] ?? "";
  }

  send(client: string, floor: number, calls: readonly Call[]): void {
    if (this.#expecting === "answers") this.#search.called(calls.length);
    this.#stream?.send(client, floor, calls);
  }

  expect(what: Expectation): void {
    const stream = this.#stream;
    const earlier = this.#expecting;
    this.#expecting = what;
    if (what !== earlier) this.#expectingSince = this.#parts.clock.now();
    if (what === "nothing") return this.#idler.ringWithin(IDLE_MS);
    if (stream && what !== earlier) {
      if (earlier === "notices" || earlier === "nothing") stream.quietSince = this.#parts.clock.now();
      if (what === "answers") this.#hurry();
      this.#pingIfQuiet();
      this.#tickIfWaiting();
    }
    // The first pause only keeps a node's clients from all dialling at once, so it ends once there is a call to send.
    const isPauseOver = this.#failures === 1 && what !== "notices";
    if (!stream && (!this.#isBackingOff || isPauseOver)) this.#redial();
  }

  trouble(): string {
    if (this.#lastProblem === undefined) return "no majority of its members answered in time";
    return `no node answered at ${this.#parts.transport.endpoints.join(", ")} (${this.#lastProblem})`;
  }

  disconnect(): void {
    for (const alarm of [this.#pinger, this.#ticker, this.#redialer]) alarm.stop();
    if (this.#isSilent) this.#stream?.abandon();
    else this.#stream?.close();
    this.#stream = undefined;
    this.#isBackingOff = false;
    this.#dropRivals();
    this.#dropSeeker();
  }

  received(stream: NodeStream, batch: ReplyBatch): void {
    this.#search.met(stream.endpoint, batch.member);
    this.#wrongEndpoints.reached();
    if (stream === this.#seeker) {
      if (batch.member !== batch.leader) return this.#dropSeeker();
      this.#adopt(stream);
    } else if (stream !== this.#stream) {
      if (!stream.isWell && !this.#isSilent) {
        this.#letGo(stream);
        return this.#rivalFailed(stream);
      }
      this.#adopt(stream);
    }
    if (stream.roundTripMs !== undefined) this.#patience.sawRoundTrip(stream.roundTripMs);
    else if (batch.answers.length > 0) this.#patience.sawAnswer();
    this.#patience.sawCrowd(batch.clients ?? 0);
    this.#lastProblem = undefined;
    this.#leftMs.answer = Infinity;
    if (stream.isWell) {
      this.#failures = 0;
      this.#turn = this.#parts.order.indexOf(stream.endpoint);
      this.#leftMs.leader = Infinity;
      this.#dropRivals();
    } else if (batch.leaving || this.#leftMs.leader === Infinity) {
      const waitedMs = this.#parts.clock.now() - this.#expectingSince;
      this.#leftMs.leader = batch.leaving ? 0 : this.#patience.forLeader(this.#expecting, waitedMs);
      this.#tickIfWaiting();
    }
    this.#pinger.ringWithin(this.#patience.beforePing(this.#expecting, stream.hasAnsweredPing));
    this.#listener.received(batch);
    if (stream !== this.#stream) return;
    this.#seek(stream, batch);
    const { order } = this.#parts;
    if (!stream.isWell) this.#standby.postpone();
    else if (this.#expecting === "renewals" && order.length > 1)
      this.#standby.review(order[(this.#turn + 1) % order.length] ?? "", batch.clients ?? 0);
  }

  withheld(answers: ReplyBatch["answers"]): void {
    this.#listener.received({ answers, notices: [] });
  }

  failed(stream: NodeStream, error: CleatError): void {
    stream.abandon();
    const refusal = this.#wrongEndpoints.refusalFor(stream.endpoint, error);
    if (stream === this.#seeker) return this.#dropSeeker();
    if (stream !== this.#stream) return this.#rivalFailed(stream);
    this.#stream = undefined;
    this.#lastProblem = error.message;
    if (stream.hasAnswered) this.#standby.postpone();
    this.#failures += 1;
    const rival = this.rivals.at(-1);
    if (rival) this.#adopt(rival);
    else this.#backOff();
    if (refusal) this.#listener.refused(refusal);
  }

  get #isSilent(): boolean {
    return this.#leftMs.answer <= 0;
  }

  /** A caller is now waiting, so shorten any running timeouts that were lengthened to spread a crowd out. */
  #hurry(): void {
    const leftMs = this.#leftMs;
    if (leftMs.answer === Infinity && leftMs.rival === Infinity) return;
    const mostMs = this.#patience.forDial("answers", this.#rounds);
    for (const wait of ["answer", "rival"] as const)
      if (leftMs[wait] < Infinity) leftMs[wait] = Math.min(leftMs[wait], mostMs);
  }

  get #rounds(): number {
    return Math.floor(this.#failures / Math.max(this.#parts.order.length, LEAST_ROUND));
  }

  #dial(endpoint: string): NodeStream {
    return new NodeStream(this.#parts.clock, this.#parts.transport, endpoint, this);
  }

  #backOff(): void {
    const { order } = this.#parts;
    this.#turn = (this.#turn + 1) % order.length;
    const delayMs = this.#patience.beforeDial(this.#expecting, this.#failures);
    // A timer takes a millisecond at the least.
    if (delayMs < 1 || this.#expecting === "nothing") return this.#redial();
    this.#isBackingOff = true;
    this.#redialer.ringWithin(delayMs);
  }

  #redial(): void {
    this.#isBackingOff = false;
    this.#redialer.stop();
    if (!this.#stream && this.#expecting !== "nothing") this.#adopt(this.#dial(this.endpoint));
  }

  #adopt(stream: NodeStream): void {
    this.rivals = this.rivals.filter((rival) => rival !== stream);
    if (this.#seeker === stream) this.#seeker = undefined;
    this.#stream?.abandon();
    this.#stream = stream;
    if (stream.hasAnswered) this.#turn = this.#parts.order.indexOf(stream.endpoint);
    const answer = stream.hasAnswered ? Infinity : this.#patience.forDial(this.#expecting, this.#rounds);
    this.#leftMs = { answer, leader: Infinity, rival: Infinity };
    this.#tickIfWaiting();
    this.#listener.reset();
  }

  #seek(present: NodeStream, batch: ReplyBatch): void {
    const seeker = this.#seeker;
    if (seeker && batch.leader === this.#search.sought && this.#parts.clock.now() < seeker.quietSince + SEEK_MS) return;
    this.#dropSeeker();
    const endpoint = this.#search.next(present.endpoint, batch);
    if (endpoint !== undefined) this.#seeker = this.#dial(endpoint);
  }

  #dropSeeker(): void {
    this.#seeker?.abandon();
    this.#seeker = undefined;
  }

  /** The place in `order` of the next rival. The present node's endpoint is skipped in the first round. */
  get #rivalsTurn(): number {
    const { order } = this.#parts;
    const turn = (this.#turn + 1) % order.length;
    return order[turn] === this.#stream?.endpoint && this.#rounds === 0 ? (turn + 1) % order.length : turn;
  }

  get #handshakeGraceMs(): number {
    const { clock, order, transport } = this.#parts;
    if (!transport.needsStandby?.(order[this.#rivalsTurn] ?? "")) return 0;
    return this.#patience.beforeHandshake(this.#expecting, clock.now() - this.#expectingSince);
  }

  #dialRival(): void {
    const { order, transport } = this.#parts;
    this.#turn = this.#rivalsTurn;
    const endpoint = order[this.#turn] ?? "";
    if (this.rivals.length === MOST_RIVALS) this.rivals.shift()?.abandon();
    // Behind one endpoint, only a new connection can lead to another node.
    if ([this.#stream, ...this.rivals].some((other) => other?.endpoint === endpoint)) transport.forget(endpoint);
    this.#standby.postpone();
    this.rivals.push(this.#dial(endpoint));
    this.#leftMs.rival = this.#patience.forDial(this.#expecting, this.#rounds);
    this.#failures += 1;
  }

  #rivalFailed(rival: NodeStream): void {
    if (rival === this.rivals.at(-1)) {
      const pauseMs = this.#patience.beforeRival(this.#expecting, this.#rounds);
      this.#leftMs.rival = Math.min(this.#leftMs.rival, pauseMs);
    }
    this.rivals = this.rivals.filter((other) => other !== rival);
  }

  #dropRivals(): void {
    this.#leftMs.rival = Infinity;
    if (this.rivals.length > 0) for (const rival of this.rivals.splice(0)) this.#letGo(rival);
  }

  /** Drops a rival, but keeps its connection if it is the standby, which is still needed for a real failure. */
  #letGo(rival: NodeStream): void {
    if (rival.endpoint === this.#standby.endpoint) rival.close();
    else rival.abandon();
  }

  #pingIfQuiet(): void {
    const stream = this.#stream;
    const expecting = this.#expecting;
    if (!stream || stream.pingedAt !== undefined || expecting === "nothing") return;
    const dueAt = stream.quietSince + this.#patience.beforePing(expecting, stream.hasAnsweredPing);
    if (this.#parts.clock.now() < dueAt) return this.#pinger.ringBy(dueAt);
    stream.ping();
    this.#leftMs.answer = this.#patience.forAnswer(expecting, 0);
    this.#tickIfWaiting();
  }

  #tickIfWaiting(): void {
    const isWaiting = Math.min(this.#leftMs.answer, this.#leftMs.leader) < Infinity;
    if (isWaiting && this.#stream && this.#expecting !== "nothing") this.#ticker.ringWithin(TICK_MS);
  }

  #tick(): void {
    const leftMs = this.#leftMs;
    if (!this.#stream || this.#expecting === "nothing") return;
    leftMs.answer -= TICK_MS;
    leftMs.leader -= TICK_MS;
    leftMs.rival -= TICK_MS;
    if (this.#isSilent) this.#lastProblem ??= "the connection timed out";
    const isTroubled = leftMs.answer + this.#handshakeGraceMs <= 0 || leftMs.leader <= 0;
    if (isTroubled && (leftMs.rival <= 0 || leftMs.rival === Infinity)) this.#dialRival();
    this.#tickIfWaiting();
  }
}
