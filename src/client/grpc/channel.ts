// gRPC directly on Node's HTTP/2. The client does its own resolving, balancing and retrying, and grpc-js's layers for
// those would about double the cost of each message.
import { type ClientHttp2Session, connect, type OutgoingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { type CallListener, GrpcCall } from "./call.js";

/** What a node may send before this client has read any of it. */
const WINDOW_BYTES = 4 << 20;

/** A node pings even an idle connection once a minute. */
const LONGEST_SILENCE_MS = 75_000;
const PING_TIMEOUT_MS = 10_000;

const HEADERS = { ":method": "POST", "content-type": "application/grpc", te: "trailers" };

/** One connection to one node. It keeps the process alive only while a call is under way. */
export class GrpcChannel {
  readonly #socket: Socket;
  readonly #session: ClientHttp2Session;
  /** The id of the node's cluster, if it had to be asked for. Null if the node could not be asked. */
  clusterId: string | null | undefined;
  /** The node's IP address, once connected. */
  address: string | undefined;
  #calls = 0;
  #isClosing = false;
  #heard = { bytes: -1, at: 0, pingedAt: Infinity };

  constructor(
    readonly endpoint: string,
    socket: Socket,
  ) {
    this.#socket = socket;
    this.#session = connect(`${"encrypted" in socket ? "https" : "http"}://node`, {
      createConnection: () => socket,
      settings: { initialWindowSize: WINDOW_BYTES, enablePush: false },
      // In megabytes. The session's window of calls in flight bounds what is buffered here.
      maxSessionMemory: 1024,
    });
    socket.once("connect", () => (this.address = socket.remoteAddress));
    this.#session.once("connect", () => {
      if (this.#session.destroyed) return;
      this.#session.setLocalWindowSize(WINDOW_BYTES);
      // A socket that fell back to another address has a new handle, which keeps the process alive until unref'd again.
      this.#count(0);
    });
    // Each call gets the error from its own stream.
    this.#session.on("error", () => undefined);
  }

  /** False once the connection is lost, or the node has asked for no more calls on it. */
  get isUsable(): boolean {
    return !this.#session.closed && !this.#session.destroyed;
  }

  /** Call now and then. False once it has long been silent and has then left a ping unanswered, as if a NAT forgot it. */
  seemsAlive(now: number): boolean {
    const bytes = this.#socket.bytesRead;
    if (bytes !== this.#heard.bytes) this.#heard = { bytes, at: now, pingedAt: Infinity };
    const heard = this.#heard;
    if (heard.pingedAt === Infinity && now >= heard.at + LONGEST_SILENCE_MS) {
      heard.pingedAt = now;
      this.#session.ping(() => undefined);
    }
    return now < heard.pingedAt + PING_TIMEOUT_MS;
  }

  start(path: string, metadata: OutgoingHttpHeaders, listener: CallListener): GrpcCall {
    const stream = this.#session.request({ ":authority": this.endpoint, ":path": path, ...HEADERS, ...metadata });
    return new GrpcCall(this.endpoint, stream, listener, this.retain());
  }

  /** Keeps it open, as a call does, until the returned function is called. */
  retain(): () => void {
    this.#count(1);
    return () => this.#count(-1);
  }

  /** Calls that are under way go on until they end. */
  close(): void {
    this.#isClosing = true;
    this.#count(0);
  }

  #count(change: number): void {
    this.#calls += change;
    if (this.#calls > 0) return this.#session.ref();
    this.#session.unref();
    if (!this.#isClosing) return;
    this.#session.destroy();
    // The session would wait for a socket that is still connecting, or that a frozen node does not drain.
    this.#socket.destroy();
  }
}
