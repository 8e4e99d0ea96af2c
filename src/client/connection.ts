import { Alarm } from "../protocol/alarm.js";
import type { Clock } from "../protocol/clock.js";
import type { CleatError } from "../protocol/errors.js";
import { TEXT_NEEDS_UPGRADE, versionNeeded } from "../protocol/rules-version.js";
import type { ReplyBatch } from "../protocol/stream.js";
import { isRead } from "../protocol/validate.js";
import type { Call } from "./call.js";
import type { Channel, ChannelListener } from "./channel.js";
import { toInput } from "./inputs.js";
import type { Link, Transport } from "./transport.js";

// Silence is counted in ticks rather than by the clock, so that a stall of this process is not blamed on the node.
const TICK_MS = 100;
const PING_AFTER_TICKS = { answers: 2, notices: 10 };
/** How long a ping may go unanswered. It doubles when no node is quick enough, so that a slow network still works. */
const FIRST_PATIENCE_TICKS = 4;
const MOST_PATIENCE_TICKS = 40;
const LEADERLESS_TICKS = 12;
/** Kept open for the next call, and closed before it delays an exit by much. */
const IDLE_MS = 50;
const SEEK_EVERY_MS = 2000;
const PING = { client: "", floor: 0, calls: [] };

interface Stream {
  readonly endpoint: string;
  readonly link: Link;
  silentTicks: number;
  /** The tick of silence at which a ping went out. A new stream has its first batch to answer. */
  pingedAt: number | undefined;
  leaderlessTicks: number;
  isLeaderless: boolean;
  hasAnswered: boolean;
  /** Whether the node has said which rules are in effect. One that does also refuses what they cannot apply. */
  knowsVersions: boolean;
  /** Batches that wait for the node's first answer, which tells what it can be sent. */
  readonly held: Parameters<Channel["send"]>[];
}

const needsNewerNode = ({ command, request }: Call): boolean =>
  versionNeeded(command, request) > 1 && !isRead(command, request);

/** Keeps one stream open to a node that works, and to the leader if it is among the endpoints. */
export class Connection implements Channel {
  /** Where the stream is, or will be tried next. */
  endpoint: string;
  private stream: Stream | undefined;
  private readonly probes = new Set<Stream>();
  private readonly members = new Map<string, string>();
  private expecting: "answers" | "notices" | "nothing" = "nothing";
  private failures = 0;
  private patienceTicks = FIRST_PATIENCE_TICKS;
  private lastProblem: string | undefined;
  private sought = { leader: "", at: -Infinity };
  private isBackingOff = false;
  private readonly ticker: Alarm;
  private readonly idler: Alarm;
  private readonly redialer: Alarm;

  constructor(
    private readonly clock: Clock,
    private readonly transport: Pick<Transport, "endpoints" | "link" | "forget">,
    private readonly listener: ChannelListener,
  ) {
    this.endpoint = transport.endpoints[0] ?? "";
    // This one keeps the process alive while there is something to wait for.
    this.ticker = new Alarm(clock, () => this.tick(), { background: false });
    this.idler = new Alarm(clock, () => this.expecting === "nothing" && this.disconnect());
    this.redialer = new Alarm(clock, () => {
      this.isBackingOff = false;
      this.expect(this.expecting);
    });
  }

  send(client: string, floor: number, calls: readonly Call[]): void {
    const { stream } = this;
    if (!stream) return;
    const unsafe = stream.knowsVersions ? [] : calls.filter(needsNewerNode);
    if (!stream.hasAnswered && (unsafe.length > 0 || stream.held.length > 0))
      return void stream.held.push([client, floor, calls]);
    const toWire = ({ seq, command, request }: Call) => ({ seq, command, input: toInput(request) }) as const;
    const safe = unsafe.length > 0 ? calls.filter((call) => !unsafe.includes(call)) : calls;
    stream.link.send({ client, floor, calls: safe.map(toWire) });
    if (unsafe.length === 0) return;
    const answers = unsafe.map(({ seq }) => ({ seq, error: TEXT_NEEDS_UPGRADE }));
    this.clock.soon(() => this.listener.received({ answers, notices: [] }));
  }

  expect(what: "answers" | "notices" | "nothing"): void {
    this.expecting = what;
    if (what === "nothing") return this.idler.ringWithin(IDLE_MS);
    this.ticker.ringWithin(TICK_MS);
    if (!this.stream && !this.isBackingOff) this.adopt(this.dial(this.endpoint));
  }

  trouble(): string {
    if (this.stream?.hasAnswered || this.lastProblem === undefined)
      return "no majority of its members answered in time";
    return `no node answered at ${this.transport.endpoints.join(", ")} (${this.lastProblem})`;
  }

  disconnect(): void {
    this.ticker.stop();
    this.stream?.link.close();
    this.stream = undefined;
    this.closeProbes();
  }

  private dial(endpoint: string): Stream {
    const link = this.transport.link(endpoint, {
      received: (batch) => this.received(stream, batch),
      failed: (error) => this.failed(stream, error),
    });
    const stream: Stream = {
      endpoint,
      link,
      silentTicks: 0,
      pingedAt: 0,
      leaderlessTicks: 0,
      isLeaderless: false,
      hasAnswered: false,
      knowsVersions: false,
      held: [],
    };
    link.send(PING);
    return stream;
  }

  private adopt(stream: Stream): void {
    this.stream?.link.close();
    this.stream = stream;
    this.endpoint = stream.endpoint;
    this.listener.reset();
  }

  private received(stream: Stream, batch: ReplyBatch): void {
    if (!stream.hasAnswered) this.members.set(stream.endpoint, batch.member);
    stream.hasAnswered = true;
    stream.knowsVersions = batch.rulesVersion > 0;
    stream.silentTicks = 0;
    stream.pingedAt = undefined;
    stream.isLeaderless = batch.leader === "";
    if (this.probes.delete(stream)) {
      if (batch.member !== batch.leader) return stream.link.close();
      this.closeProbes();
      return this.adopt(stream);
    }
    if (stream !== this.stream) return;
    for (const held of stream.held.splice(0)) this.send(...held);
    this.lastProblem = undefined;
    if (!stream.isLeaderless) this.failures = stream.leaderlessTicks = 0;
    if (batch.answers.length > 0) this.patienceTicks = Math.max(FIRST_PATIENCE_TICKS, this.patienceTicks - 1);
    this.listener.received(batch);
    if (!stream.isLeaderless && batch.leader !== batch.member) this.seek(batch.leader);
  }

  /** Members' own addresses may mean nothing from here, so the leader is looked for among the endpoints. */
  private seek(leader: string): void {
    const now = this.clock.now();
    if (leader === this.sought.leader && now - this.sought.at < SEEK_EVERY_MS) return;
    this.sought = { leader, at: now };
    this.closeProbes();
    const others = this.transport.endpoints.filter((endpoint) => endpoint !== this.endpoint);
    const known = others.filter((endpoint) => this.members.get(endpoint) === leader);
    const candidates = known.length > 0 ? known : others.filter((endpoint) => !this.members.has(endpoint));
    for (const endpoint of candidates) this.probes.add(this.dial(endpoint));
  }

  private closeProbes(): void {
    for (const probe of this.probes) probe.link.close();
    this.probes.clear();
  }

  private failed(stream: Stream, error: CleatError): void {
    if (this.probes.delete(stream) || stream !== this.stream) return;
    this.moveOn(error.message);
    if (error.code === "denied" || error.code === "invalid") this.listener.refused(error);
  }

  private moveOn(problem: string | undefined): void {
    const { endpoints } = this.transport;
    this.stream?.link.close();
    this.stream = undefined;
    this.lastProblem = problem;
    this.endpoint = endpoints[(endpoints.indexOf(this.endpoint) + 1) % endpoints.length] ?? this.endpoint;
    this.failures += 1;
    // Every endpoint is tried at once the first time round; after that, each round waits a little longer.
    const rounds = Math.floor((this.failures - 1) / endpoints.length);
    if (rounds === 0) return this.expect(this.expecting);
    this.isBackingOff = true;
    this.redialer.ringWithin(Math.min(10 * rounds, 200) / endpoints.length);
  }

  private tick(): void {
    if (this.expecting === "nothing") return;
    this.ticker.ringWithin(TICK_MS);
    const { stream } = this;
    if (!stream) return;
    stream.silentTicks += 1;
    if (stream.isLeaderless) stream.leaderlessTicks += 1;
    if (stream.pingedAt !== undefined && stream.silentTicks - stream.pingedAt > this.patienceTicks) {
      if (this.failures + 1 >= this.transport.endpoints.length) {
        this.patienceTicks = Math.min(2 * this.patienceTicks, MOST_PATIENCE_TICKS);
      }
      this.transport.forget(stream.endpoint);
      this.moveOn("the connection timed out");
    } else if (stream.leaderlessTicks > LEADERLESS_TICKS && this.transport.endpoints.length > 1) {
      // The node may be the one that is cut off.
      this.moveOn(undefined);
    } else if (stream.pingedAt === undefined && stream.silentTicks >= PING_AFTER_TICKS[this.expecting]) {
      stream.pingedAt = stream.silentTicks;
      stream.link.send(PING);
    }
  }
}
