import { isRead } from "../protocol/commands.js";
import type { CleatError } from "../protocol/errors.js";
import { tooNew, versionNeeded } from "../protocol/rules-version.js";
import type { ReplyBatch, StreamAnswer } from "../protocol/stream.js";
import { toWire } from "../protocol/validate.js";
import type { Clock } from "../runtime/clock.js";
import type { Call } from "../session/call.js";
import type { Link, Transport } from "./transport.js";

const PING = { client: "", floor: 0, calls: [] };

const needsNewerNode = ({ command, request }: Call): boolean =>
  versionNeeded(command, request) > 1 && !isRead(command, request);

export interface NodeStreamListener {
  received(stream: NodeStream, batch: ReplyBatch): void;
  /** These calls were not sent, since the node would misread them. */
  withheld(answers: StreamAnswer[]): void;
  failed(stream: NodeStream, error: CleatError): void;
}

/** One stream to one node, and what is known of that node's health. */
export class NodeStream {
  hasAnswered = false;
  /** The node hears a leader, and means to stay. */
  isWell = false;
  /** When the present silence began. Time in which no reply was expected does not count. */
  quietSince: number;
  /** When the ping that has not been answered went out. A new stream begins with one. */
  pingedAt: number | undefined;
  /** How long the last ping took, if it was the last thing to be answered. */
  roundTripMs: number | undefined;
  /** The node's last message only answered a ping, and no call. */
  hasAnsweredPing = false;
  readonly #clock: Clock;
  readonly #listener: NodeStreamListener;
  /** Whether the node reports the rules version. Such a node itself refuses commands that the rules cannot apply. */
  #knowsVersions = false;
  /** Batches that wait for the node's first answer, which tells what it can be sent. */
  readonly #held: Parameters<NodeStream["send"]>[] = [];
  readonly #link: Link;

  constructor(
    clock: Clock,
    transport: Pick<Transport, "link">,
    readonly endpoint: string,
    listener: NodeStreamListener,
  ) {
    this.#clock = clock;
    this.#listener = listener;
    this.quietSince = clock.now();
    this.#link = transport.link(endpoint, {
      received: (batch) => this.#received(batch),
      failed: (error) => listener.failed(this, error),
    });
    this.ping();
  }

  ping(): void {
    this.pingedAt = this.#clock.now();
    this.#link.send(PING);
  }

  send(client: string, floor: number, calls: readonly Call[]): void {
    const unsafe = this.#knowsVersions ? [] : calls.filter(needsNewerNode);
    if (!this.hasAnswered && (unsafe.length > 0 || this.#held.length > 0))
      return void this.#held.push([client, floor, calls]);
    const toCall = ({ seq, command, request }: Call) => ({ seq, command, input: toWire(command, request) }) as const;
    const safe = unsafe.length > 0 ? calls.filter((call) => !unsafe.includes(call)) : calls;
    this.#link.send({ client, floor, calls: safe.map(toCall) });
    if (unsafe.length === 0) return;
    const refusals = unsafe.map(({ seq, command, request }) => ({ seq, error: tooNew(command, request) }));
    this.#clock.soon(() => this.#listener.withheld(refusals));
  }

  /** Leaves its connection open for the next call. */
  close(): void {
    this.#link.close();
  }

  /** Closes its connection too. */
  abandon(): void {
    this.#link.abandon();
  }

  #received(batch: ReplyBatch): void {
    this.quietSince = this.#clock.now();
    // The first answer also waited for the connection to be made.
    const trips = this.hasAnswered ? 1 : 2;
    this.roundTripMs = this.pingedAt === undefined ? undefined : (this.quietSince - this.pingedAt) / trips;
    this.hasAnsweredPing = this.pingedAt !== undefined && batch.answers.length === 0;
    this.pingedAt = undefined;
    this.hasAnswered = true;
    this.isWell = batch.leader !== "" && !batch.leaving;
    this.#knowsVersions = batch.rulesVersion > 0;
    for (const held of this.#held.splice(0)) this.send(...held);
    this.#listener.received(this, batch);
  }
}
