import type { MemberId } from "../application.js";
import type { Envelope } from "../core/messages.js";
import { type ConnectionEvents, PeerConnection } from "./connection.js";
import { weigh } from "./frames.js";
import { type LinkFault, needsOperator } from "./link-fault.js";
import type { PeerReport } from "./report.js";
import type { TransportOptions } from "./service.js";

/** Long enough that dialling a dead leader does not compete with the election of the next. */
const FIRST_RETRY_MS = 60;
/** Short enough that a member that comes back hears from the leader well within an election timeout. */
const LONGEST_RETRY_MS = 250;
/** How often an open link tries whether it could connect again. */
const TRIAL_EVERY_MS = 10_000;
/** grpc-js would buffer without bound for a frozen peer. Past this, messages are dropped, which Raft allows for. */
const MAX_QUEUED_BYTES = 32 << 20;

interface LinkState {
  readonly isOpen: boolean;
  /** Why the last attempt to connect failed, which it can while an older connection is open. */
  readonly fault: LinkFault | undefined;
  /** Who is at the other end, and what it says. */
  readonly peer: MemberId | undefined;
  readonly report: PeerReport | undefined;
  /** What it had last said when its connection ended, and when that was. */
  readonly parting: { readonly report: PeerReport; readonly at: number } | undefined;
}

/**
 * The stream on which this member sends to one address. It redials until it is closed.
 *
 * An open connection outlives whatever it was made with: a certificate, a secret, a name, a rule of a firewall. So the
 * link makes a trial connection now and then, to find such a fault before a restart does.
 *
 * It begins over gRPC, which every release speaks and which can say why it refuses. If the peer takes a direct
 * connection too, a trial of one follows and takes its place. Should something in between pass only gRPC, that stays.
 */
export class PeerLink {
  lastUsedAt: number;
  /** The member that should answer, if that is known. */
  expected: MemberId | undefined;
  readonly #address: string;
  #options: TransportOptions;
  #connection: PeerConnection | undefined;
  #trial: PeerConnection | undefined;
  /** One end has had new credentials since the connection was made, so a trial that succeeds takes its place. */
  #isOutdated = false;
  /** Of the peer's credentials, as last reported. */
  #edition: number | undefined;
  #fault: LinkFault | undefined;
  #parting: LinkState["parting"];
  #queue: Envelope[] = [];
  #queuedBytes = 0;
  #retryMs = FIRST_RETRY_MS;
  #cancelTimer = (): void => undefined;

  readonly #events: ConnectionEvents = {
    opened: (connection) => this.#opened(connection),
    drained: () => this.#write(),
    reported: ({ report }) => {
      const earlier = this.#edition;
      this.#edition = report?.edition;
      if (earlier !== undefined && earlier !== this.#edition) this.renew(this.#options);
    },
    lost: (connection, fault) => this.#lost(connection, fault),
  };

  constructor(address: string, options: TransportOptions) {
    this.#address = address;
    this.#options = options;
    this.lastUsedAt = options.clock.now();
    this.#dial();
  }

  get state(): LinkState {
    const open = this.#connection?.isOpen ? this.#connection : undefined;
    const { peer, report } = open ?? {};
    return { isOpen: open !== undefined, fault: this.#fault, peer, report, parting: this.#parting };
  }

  send(envelope: Envelope): void {
    this.lastUsedAt = this.#options.clock.now();
    if (this.#queuedBytes > MAX_QUEUED_BYTES) return;
    this.#queuedBytes += weigh(envelope);
    this.#queue.push(envelope);
    this.#write();
  }

  /** Cuts short the wait before the next attempt. */
  hurry(): void {
    if (!this.#connection) this.#dial();
  }

  /** Connects afresh. An open connection stays until that has worked, or until the returned function is called. */
  renew(options: TransportOptions): () => void {
    const connection = this.#connection;
    this.#options = options;
    if (connection?.isOpen) {
      this.#isOutdated = true;
      this.#try();
    } else this.#dial();
    return () => {
      if (connection?.isOpen) this.#lost(connection, undefined);
    };
  }

  close(): void {
    this.#hangUp();
    this.#queue = [];
    this.#queuedBytes = 0;
  }

  #hangUp(): void {
    this.#cancelTimer();
    this.#connection?.close();
    this.#trial?.close();
    this.#connection = this.#trial = this.#edition = undefined;
    this.#isOutdated = false;
  }

  #dial(): void {
    this.#hangUp();
    this.#connection = new PeerConnection(this.#address, this.#options, this.#events);
  }

  #try(isDirect = false): void {
    this.#cancelTimer();
    this.#trial?.close();
    this.#trial = new PeerConnection(this.#address, this.#options, this.#events, isDirect);
  }

  #opened(connection: PeerConnection): void {
    const current = this.#connection;
    if (connection === this.#trial) {
      // A name can lead to another member for a while, when the members' IP addresses are given out again.
      const isRight = connection.peer === (this.expected ?? connection.peer);
      const isBetter = isRight && (this.#isOutdated || connection.isDirect || connection.peer !== current?.peer);
      (isBetter ? current : connection)?.retire();
      if (isBetter) [this.#connection, this.#isOutdated] = [connection, false];
    }
    this.#trial = this.#fault = this.#parting = undefined;
    this.#retryMs = FIRST_RETRY_MS;
    if (connection.offersDirect && !this.#connection?.isDirect) this.#try(true);
    else this.#after(TRIAL_EVERY_MS, () => this.#try());
    this.#write();
  }

  /** All that has gathered during the last write goes out as one frame. */
  #write(): void {
    const queue = this.#queue;
    if (this.#connection?.phase !== "idle" || queue.length === 0) return;
    this.#queue = [];
    this.#queuedBytes = 0;
    this.#connection.write(queue);
  }

  #lost(connection: PeerConnection, fault: LinkFault | undefined): void {
    const isTrial = connection === this.#trial;
    if (fault && !connection.isDirect) {
      this.#fault = fault;
      const problem = `Cannot ${isTrial ? "reconnect" : "talk"} to the peer at ${this.#address}: ${fault.detail}.`;
      if (needsOperator(fault)) this.#options.warn(problem);
    }
    if (isTrial) return this.#after(TRIAL_EVERY_MS, () => this.#try());
    if (connection.report) this.#parting = { report: connection.report, at: this.#options.clock.now() };
    this.close();
    this.#after(this.#retryMs, () => this.#dial());
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }

  #after(delayMs: number, task: () => void): void {
    this.#cancelTimer();
    this.#cancelTimer = this.#options.clock.after(delayMs, task, { background: true });
  }
}
