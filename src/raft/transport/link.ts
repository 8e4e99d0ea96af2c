import { Client, type ClientDuplexStream, type ServiceError, status } from "@grpc/grpc-js";
import type { Envelope } from "../core/messages.js";
import { type DialSecurity, dialSecurity } from "./credentials.js";
import { FrameWriter, weigh } from "./frames.js";
import { Handshake, HandshakeError } from "./handshake.js";
import { CHANNEL_OPTIONS, CONNECT, CONNECT_TIMEOUT_MS, type TransportOptions } from "./service.js";

/** Long enough that dialling a dead leader does not compete with the election of the next. */
const FIRST_RETRY_MS = 60;
/** Short enough that a member that comes back hears from the leader well within an election timeout. */
const LONGEST_RETRY_MS = 250;
/** grpc-js would buffer without bound for a frozen peer. Past this, messages are dropped, which Raft allows for. */
const MAX_QUEUED_BYTES = 32 << 20;

interface PeerStream {
  readonly client: Client;
  readonly stream: ClientDuplexStream<Buffer, Buffer>;
  readonly frames: FrameWriter;
  phase: "handshake" | "idle" | "writing";
}

/** The stream on which this member sends to one address. It redials until it is closed. */
export class PeerLink {
  lastUsedAt: number;
  readonly #address: string;
  readonly #options: TransportOptions;
  readonly #security: DialSecurity;
  #connection: PeerStream | undefined;
  #queue: Envelope[] = [];
  #queuedBytes = 0;
  #retryMs = FIRST_RETRY_MS;
  #cancelTimer = (): void => undefined;

  constructor(address: string, options: TransportOptions) {
    this.#address = address;
    this.#options = options;
    this.lastUsedAt = options.clock.now();
    this.#security = dialSecurity(address, options.tls);
    this.#dial();
  }

  get isOpen(): boolean {
    return this.#connection !== undefined && this.#connection.phase !== "handshake";
  }

  send(envelope: Envelope): void {
    this.lastUsedAt = this.#options.clock.now();
    if (this.#queuedBytes > MAX_QUEUED_BYTES) return;
    this.#queuedBytes += weigh(envelope);
    if (this.#queue.push(envelope) === 1) queueMicrotask(() => this.#write());
  }

  /** Cuts short the wait before the next attempt. */
  hurry(): void {
    if (!this.#connection) this.#dial();
  }

  close(): void {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#cancelTimer();
    this.#queue = [];
    this.#queuedBytes = 0;
    connection?.stream.cancel();
    connection?.client.close();
  }

  /** Each attempt has a new channel, which looks the name up afresh and has no backoff or stuck state to inherit. */
  #dial(): void {
    const { id, secret, clock } = this.#options;
    const { credentials, options } = this.#security;
    const client = new Client(`dns:///${this.#address}`, credentials, { ...CHANNEL_OPTIONS, ...options });
    const stream = client.makeBidiStreamRequest(CONNECT.path, CONNECT.requestSerialize, CONNECT.responseDeserialize);
    const connection: PeerStream = { client, stream, frames: new FrameWriter(), phase: "handshake" };
    const handshake = new Handshake("dialler", id, secret);
    this.#connection = connection;
    this.#cancelTimer();
    this.#cancelTimer = clock.after(CONNECT_TIMEOUT_MS, () => this.#lost(connection), { background: true });

    stream.on("data", (payload: Buffer) => {
      if (this.#connection !== connection || connection.phase !== "handshake") return;
      try {
        if (!handshake.isGreeted) {
          handshake.greeted(payload);
          return void stream.write(handshake.proof());
        }
        handshake.verify(payload);
      } catch (error) {
        return this.#lost(connection, error instanceof HandshakeError ? error.message : String(error));
      }
      this.#cancelTimer();
      this.#retryMs = FIRST_RETRY_MS;
      connection.phase = "idle";
      this.#write();
    });
    stream.on("error", ({ code, details }: ServiceError) => {
      // A peer that is down is routine, and shows in the status. One that is there and refuses needs an operator.
      const isRefusal = code === status.UNAUTHENTICATED || code === status.UNIMPLEMENTED;
      const isTls = /certificate|ssl|tls|altnames/i.test(details);
      this.#lost(connection, isRefusal || isTls ? details.replace(/\(\d{4}-[^)]*\)/, "").trim() : undefined);
    });
    stream.on("end", () => this.#lost(connection));
    stream.write(handshake.greeting);
  }

  /** All that has gathered during the last write goes out as one frame. */
  #write(): void {
    const connection = this.#connection;
    if (connection?.phase !== "idle" || this.#queue.length === 0) return;
    const frame = connection.frames.write(this.#queue);
    this.#queue = [];
    this.#queuedBytes = 0;
    connection.phase = "writing";
    connection.stream.write(frame, () => {
      connection.phase = "idle";
      this.#write();
    });
  }

  #lost(connection: PeerStream, reason?: string): void {
    if (this.#connection !== connection) return;
    const { clock, warn } = this.#options;
    if (reason !== undefined) warn(`Cannot talk to the peer at ${this.#address}: ${reason}.`);
    this.close();
    this.#cancelTimer = clock.after(this.#retryMs, () => this.#dial(), { background: true });
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }
}
