import type { MemberId } from "../application.js";
import type { Envelope } from "../core/messages.js";
import { dialDirect } from "./direct-pipe.js";
import { FrameWriter } from "./frames.js";
import { dialGrpc } from "./grpc-pipe.js";
import { Handshake } from "./handshake.js";
import { type LinkFault, SECRETS_DIFFER, TIMED_OUT } from "./link-fault.js";
import type { Pipe } from "./pipe.js";
import { type PeerReport, readReport } from "./report.js";
import { CONNECT_TIMEOUT_MS, type TransportOptions } from "./service.js";

export interface ConnectionEvents {
  opened(connection: PeerConnection): void;
  /** The last write is done. */
  drained(connection: PeerConnection): void;
  reported(connection: PeerConnection): void;
  /** There is a fault unless it had opened. */
  lost(connection: PeerConnection, fault: LinkFault | undefined): void;
}

/** One stream to a peer. */
export class PeerConnection {
  phase: "handshake" | "idle" | "writing" | "closed" = "handshake";
  /** Who answered. */
  peer: MemberId | undefined;
  report: PeerReport | undefined;
  readonly #options: TransportOptions;
  readonly #events: ConnectionEvents;
  readonly #pipe: Pipe;
  readonly #handshake: Handshake;
  readonly #frames = new FrameWriter();
  readonly #cancelTimeout: () => void;

  constructor(
    address: string,
    options: TransportOptions,
    events: ConnectionEvents,
    readonly isDirect = false,
  ) {
    const { id, secret, oldSecret, clock } = options;
    this.#options = options;
    this.#events = events;
    this.#handshake = new Handshake("dialler", id, secret, oldSecret);
    this.#pipe = (isDirect ? dialDirect : dialGrpc)(address, options, {
      received: (payload) => this.#take(payload),
      lost: (fault) => this.#lose(fault),
    });
    this.#cancelTimeout = clock.after(CONNECT_TIMEOUT_MS, () => this.#lose(TIMED_OUT), { background: true });
    this.#pipe.write(this.#handshake.greeting);
  }

  get isOpen(): boolean {
    return this.phase === "idle" || this.phase === "writing";
  }

  get offersDirect(): boolean {
    return !this.isDirect && this.#handshake.takesDirect;
  }

  /** Call only while it is idle. */
  write(envelopes: readonly Envelope[]): void {
    this.phase = "writing";
    this.#pipe.write(this.#frames.write(envelopes), () => {
      if (this.phase !== "writing") return;
      this.phase = "idle";
      this.#events.drained(this);
    });
  }

  /** Closes it once what has been written has had time to arrive. */
  retire(): void {
    this.phase = "closed";
    this.#pipe.end(() => this.close());
    this.#options.clock.after(CONNECT_TIMEOUT_MS, () => this.close(), { background: true });
  }

  close(): void {
    this.phase = "closed";
    this.#cancelTimeout();
    this.#pipe.destroy();
  }

  #take(payload: Buffer): void {
    if (this.phase === "closed") return;
    if (this.isOpen) {
      this.report = readReport(payload);
      return this.#events.reported(this);
    }
    try {
      if (!this.#handshake.isGreeted) {
        this.peer = this.#handshake.greeted(payload);
        return this.#pipe.write(this.#handshake.proof());
      }
      this.#handshake.verify(payload);
    } catch (error) {
      const detail = (error as Error).message;
      return this.#lose({ cause: detail === SECRETS_DIFFER ? "secret" : "protocol", detail });
    }
    this.#cancelTimeout();
    this.phase = "idle";
    this.#events.opened(this);
  }

  #lose(fault: LinkFault): void {
    if (this.phase === "closed") return;
    const hadOpened = this.isOpen;
    this.close();
    this.#events.lost(this, hadOpened ? undefined : fault);
  }
}
