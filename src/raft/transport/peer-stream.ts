import type { MemberId } from "../application.js";
import type { Envelope } from "../core/messages.js";
import { FrameReader } from "./frames.js";
import { Handshake, HandshakeError } from "./handshake.js";
import { CONNECT_TIMEOUT_MS, type TransportOptions } from "./service.js";

/** The listener's end of a gRPC stream or a direct pipe. */
export interface AcceptedPipe {
  readonly remoteAddress: string | undefined;
  write(payload: Buffer): void;
  /** Ends it, and tells the dialler why if it can. */
  refuse(reason: string): void;
}

export interface PeerStreamEvents {
  opened(stream: PeerStream): void;
  received(envelope: Envelope): void;
  /** Only after `opened`. */
  ended(stream: PeerStream): void;
}

/** A stream that a peer has dialled: its handshake, and then its frames. */
export class PeerStream {
  peer: MemberId = "";
  #phase: "handshake" | "open" | "ended" = "handshake";
  readonly #handshake: Handshake;
  readonly #frames = new FrameReader();
  readonly #warn: TransportOptions["warn"];
  readonly #events: PeerStreamEvents;
  readonly #cancelTimeout: () => void;

  constructor(
    readonly pipe: AcceptedPipe,
    { id, secret, oldSecret, clock, warn }: TransportOptions,
    events: PeerStreamEvents,
  ) {
    this.#handshake = new Handshake("listener", id, secret, oldSecret);
    this.#warn = warn;
    this.#events = events;
    const timeOut = (): void => this.#refuse("the handshake took too long");
    this.#cancelTimeout = clock.after(CONNECT_TIMEOUT_MS, timeOut, { background: true });
  }

  receive(payload: Buffer): void {
    try {
      if (this.#phase === "open") this.#takeFrame(payload);
      else if (this.#phase === "handshake") this.#shakeHands(payload);
    } catch (error) {
      if (!(error instanceof HandshakeError)) throw error;
      this.#warn(`Refused a peer at ${this.pipe.remoteAddress}: ${error.message}.`);
      this.#refuse(error.message);
    }
  }

  /** Call once its pipe has ended. */
  end(): void {
    const wasOpen = this.#phase === "open";
    this.#phase = "ended";
    this.#cancelTimeout();
    if (wasOpen) this.#events.ended(this);
  }

  #takeFrame(payload: Buffer): void {
    const envelopes = this.#frames.read(payload);
    if (!envelopes?.every(({ from }) => from === this.peer)) throw new HandshakeError("a frame was malformed");
    for (const envelope of envelopes) this.#events.received(envelope);
  }

  #shakeHands(payload: Buffer): void {
    const handshake = this.#handshake;
    if (!handshake.isGreeted) {
      this.peer = handshake.greeted(payload);
      return this.pipe.write(handshake.greeting);
    }
    handshake.verify(payload);
    this.pipe.write(handshake.proof());
    this.#cancelTimeout();
    this.#phase = "open";
    this.#events.opened(this);
  }

  #refuse(reason: string): void {
    this.end();
    this.pipe.refuse(reason);
  }
}
