import { once } from "node:events";
import type { Http2Server } from "node:http2";
import { createServer, type Socket } from "node:net";
import { Server, ServerCredentials, type ServerDuplexStream, status } from "@grpc/grpc-js";
import type { MemberId } from "../application.js";
import { NetworkError } from "../errors.js";
import { parseAddress } from "../names.js";
import { FrameReader } from "./frames.js";
import { Handshake, HandshakeError } from "./handshake.js";
import type { Receiver } from "./network.js";
import { CHANNEL_OPTIONS, CONNECT, CONNECT_TIMEOUT_MS, type TransportOptions, WINDOW_BYTES } from "./service.js";
import { TlsGate } from "./tls-gate.js";

/** Many times what the largest cluster needs, and far fewer than would use up the process's files. */
const MAX_CONNECTIONS = 512;

export interface ListenerEvents extends Receiver {
  connected(): void;
}

/** The peer port. It has its own TCP server, since grpc-js reports a port in use only as text on the console. */
export class PeerListener {
  #options: TransportOptions;
  readonly #events: ListenerEvents;
  readonly #grpc = new Server({ ...CHANNEL_OPTIONS, "grpc.max_concurrent_streams": 4 });
  readonly #tcp = createServer({ noDelay: true });
  readonly #gate: TlsGate | undefined;
  readonly #sockets = new Set<Socket>();
  readonly #streamCounts = new Map<MemberId, number>();
  readonly #openStreams = new Set<ServerDuplexStream<Buffer, Buffer>>();
  #report: Buffer | undefined;

  constructor(options: TransportOptions, events: ListenerEvents) {
    this.#options = options;
    this.#events = events;
    const connect = (stream: ServerDuplexStream<Buffer, Buffer>): void => this.#serve(stream);
    this.#grpc.addService({ connect: CONNECT }, { connect });
    const injector = this.#grpc.createConnectionInjector(ServerCredentials.createInsecure());
    const admit = (socket: Socket): void => injector.injectConnection(socket);
    this.#gate = options.tls && new TlsGate(options.tls, admit, options.warn);
    widenWindows(this.#grpc);
    this.#tcp.maxConnections = MAX_CONNECTIONS;
    this.#tcp.on("connection", (socket) => {
      this.#sockets.add(socket);
      socket.on("close", () => this.#sockets.delete(socket));
      socket.on("error", () => socket.destroy());
      if (this.#gate) this.#gate.accept(socket);
      else admit(socket);
    });
  }

  async listen(address: string): Promise<void> {
    const target = parseAddress(address);
    if (!target) throw new NetworkError(`${JSON.stringify(address)} is not a peer address. Give host:port.`);
    try {
      await once(this.#tcp.listen(target), "listening");
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const cause = code === "EADDRINUSE" ? "is already in use" : `cannot be listened on (${message})`;
      throw new NetworkError(`The peer address ${address} ${cause}. Choose another with --peer-listen.`);
    }
    this.#tcp.on("error", (error) => this.#options.warn(`The peer port failed to accept: ${error.message}.`));
  }

  /** New connections need the new credentials. Those that are open stay until the returned function is called. */
  renew(options: TransportOptions): () => void {
    if (options.tls) this.#gate?.replace(options.tls);
    this.#options = options;
    const earlier = [...this.#sockets];
    return () => earlier.forEach((socket) => socket.destroy());
  }

  /** Sends it to every peer that is connected or connects later, unless it is the same as the last. */
  publish(report: Buffer): void {
    if (this.#report?.equals(report)) return;
    this.#report = report;
    for (const stream of this.#openStreams) stream.write(report);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#tcp.close(resolve));
    this.#grpc.forceShutdown();
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  #serve(stream: ServerDuplexStream<Buffer, Buffer>): void {
    const { id, secret, oldSecret, clock, warn } = this.#options;
    const handshake = new Handshake("listener", id, secret, oldSecret);
    const frames = new FrameReader();
    let phase: "handshake" | "open" | "ended" = "handshake";
    let peer = "";
    const end = (): void => {
      cancelTimeout();
      this.#openStreams.delete(stream);
      if (phase === "open" && this.#count(peer, -1) === 0) this.#events.disconnected(peer);
      phase = "ended";
    };
    const refuse = (details: string): void => {
      end();
      stream.emit("error", { code: status.UNAUTHENTICATED, details });
    };
    const timeOut = (): void => refuse("the handshake took too long");
    const cancelTimeout = clock.after(CONNECT_TIMEOUT_MS, timeOut, { background: true });
    const take = (payload: Buffer): void => {
      if (phase === "open") {
        const envelopes = frames.read(payload);
        if (!envelopes?.every(({ from }) => from === peer)) throw new HandshakeError("a frame was malformed");
        for (const envelope of envelopes) this.#events.received(envelope);
      } else if (!handshake.isGreeted) {
        peer = handshake.greeted(payload);
        stream.write(handshake.greeting);
      } else {
        handshake.verify(payload);
        stream.write(handshake.proof());
        cancelTimeout();
        phase = "open";
        this.#openStreams.add(stream);
        if (this.#report) stream.write(this.#report);
        this.#count(peer, 1);
        this.#events.connected();
      }
    };
    stream.on("data", (payload: Buffer) => {
      try {
        if (phase !== "ended") take(payload);
      } catch (error) {
        if (!(error instanceof HandshakeError)) throw error;
        warn(`Refused a peer at ${stream.getPeer().replace(/:\d+$/, "")}: ${error.message}.`);
        refuse(error.message);
      }
    });
    stream.on("end", () => stream.end());
    for (const event of ["end", "cancelled", "close", "error"]) stream.on(event, end);
  }

  #count(peer: MemberId, change: number): number {
    const count = (this.#streamCounts.get(peer) ?? 0) + change;
    if (count === 0) this.#streamCounts.delete(peer);
    else this.#streamCounts.set(peer, count);
    return count;
  }
}

/**
 * grpc-js applies its window option to clients alone, and here it is the server that receives. With HTTP/2's 64 KiB a
 * busy leader could send only that much in each turn of its event loop, and its heartbeats would wait behind the rest.
 * There is no public way to the HTTP/2 server, so a test checks that this one still works.
 */
function widenWindows(grpc: Server): void {
  const { http2Servers } = grpc as unknown as { http2Servers?: Map<Http2Server, unknown> };
  for (const server of http2Servers?.keys() ?? []) {
    server.on("session", (session) => {
      if (session.destroyed) return;
      session.settings({ initialWindowSize: WINDOW_BYTES });
      session.setLocalWindowSize(WINDOW_BYTES);
    });
  }
}
