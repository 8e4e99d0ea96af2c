import { once } from "node:events";
import type { Http2Server } from "node:http2";
import { createServer, type Socket } from "node:net";
import { Server, ServerCredentials, type ServerDuplexStream, status } from "@grpc/grpc-js";
import { NetworkError } from "../errors.js";
import { parseAddress } from "../names.js";
import { DirectPipe, isDirect } from "./direct-pipe.js";
import type { Receiver } from "./network.js";
import { type AcceptedPipe, PeerStream } from "./peer-stream.js";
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
  readonly #openStreams = new Set<PeerStream>();
  #report: Buffer | undefined;

  constructor(options: TransportOptions, events: ListenerEvents) {
    this.#options = options;
    this.#events = events;
    const connect = (call: ServerDuplexStream<Buffer, Buffer>): void => this.#serveGrpc(call);
    this.#grpc.addService({ connect: CONNECT }, { connect });
    const injector = this.#grpc.createConnectionInjector(ServerCredentials.createInsecure());
    const admit = (socket: Socket): void => this.#admit(socket, (each) => injector.injectConnection(each));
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
    for (const { pipe } of this.#openStreams) pipe.write(report);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#tcp.close(resolve));
    this.#grpc.forceShutdown();
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  #admit(socket: Socket, injectGrpc: (socket: Socket) => void): void {
    const cancelTimeout = this.#options.clock.after(CONNECT_TIMEOUT_MS, () => socket.destroy(), { background: true });
    socket.once("data", (bytes: Buffer) => {
      cancelTimeout();
      socket.pause().unshift(bytes);
      if (isDirect(bytes)) this.#serveDirect(socket);
      else injectGrpc(socket);
    });
  }

  #serveDirect(socket: Socket): void {
    const pipe = new DirectPipe(socket, this.#options.clock, {
      received: (payload) => stream.receive(payload),
      lost: () => stream.end(),
    });
    const stream = this.#accept({
      remoteAddress: socket.remoteAddress,
      write: (payload) => pipe.write(payload),
      refuse: () => pipe.destroy(),
    });
  }

  #serveGrpc(call: ServerDuplexStream<Buffer, Buffer>): void {
    const stream = this.#accept({
      remoteAddress: call.getPeer().replace(/:\d+$/, ""),
      write: (payload) => call.write(payload),
      refuse: (details) => call.emit("error", { code: status.UNAUTHENTICATED, details }),
    });
    call.on("data", (payload: Buffer) => stream.receive(payload)).on("end", () => call.end());
    for (const event of ["end", "cancelled", "close", "error"]) call.on(event, () => stream.end());
  }

  #accept(pipe: AcceptedPipe): PeerStream {
    return new PeerStream(pipe, this.#options, {
      opened: (stream) => {
        this.#openStreams.add(stream);
        if (this.#report) pipe.write(this.#report);
        this.#events.connected();
      },
      received: (envelope) => this.#events.received(envelope),
      ended: (stream) => {
        this.#openStreams.delete(stream);
        if (![...this.#openStreams].some(({ peer }) => peer === stream.peer)) this.#events.disconnected(stream.peer);
      },
    });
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
