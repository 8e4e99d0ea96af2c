// One port for gRPC and HTTP/1, told apart by the first bytes of each connection.
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { createServer as createTlsServer, type Server as TlsServer } from "node:tls";
import type { Logger } from "pino";
import { formatHostPort, type HostPort } from "../config/addresses.js";
import type { NodeConfig, TlsFiles } from "../config/node-config.js";
import { CleatError } from "../protocol/errors.js";
import { CONNECTION_LIMITS } from "../protocol/limits.js";
import { type Handlers, turnAway } from "./turn-away.js";

const HTTP2_PREFACE = Buffer.from("PRI * HTTP/2.0");
const TLS_HANDSHAKE = 0x16;
/** Connections past the limit get this long to be told so, and this many at once. */
const REFUSAL_MS = 2000;
const MOST_REFUSALS = 256;

const BIND_PROBLEMS: Record<string, string> = {
  EADDRINUSE: "the port is in use. Stop what is using it, or choose another with --listen",
  EACCES: "permission is denied. Choose a port above 1023",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the host name is unknown",
};

export class Listener {
  private readonly server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 });
  private readonly sockets = new Set<Socket>();
  private readonly secure: { readonly admitted: TlsServer; readonly refused: TlsServer } | undefined;
  private readonly full: Handlers;
  private readonly needsTls = turnAway(new CleatError("invalid", "This port takes TLS. Use https://, or --tls."));
  private handlers: Handlers | undefined;
  /** Connections that came while the node was still opening its store. */
  private early: (() => void)[] = [];
  private admittedCount = 0;

  constructor(private readonly config: Pick<NodeConfig, "listen" | "tls" | "maxConnections">) {
    const message = `This node is at its limit of ${config.maxConnections} connections.`;
    this.full = turnAway(new CleatError("limit", message, { reason: "overloaded" }));
    this.secure = config.tls && {
      admitted: tlsServer(config.tls, (socket) => dispatch(socket, this.handlers ?? this.full)),
      refused: tlsServer(config.tls, (socket) => dispatch(socket, this.full)),
    };
    this.server.maxConnections = config.maxConnections + MOST_REFUSALS;
    this.server.on("connection", (socket) => this.accept(socket));
  }

  get connections(): number {
    return this.admittedCount;
  }

  /** Takes the port, and gives the address that it got. Connections wait until `serve`. */
  async bind(logger: Logger): Promise<HostPort> {
    try {
      await once(this.server.listen({ ...this.config.listen, backlog: 4096 }), "listening");
    } catch (cause) {
      const { code = "", message } = cause as NodeJS.ErrnoException;
      const problem = BIND_PROBLEMS[code] ?? message;
      throw new CleatError("invalid", `Cannot listen on ${formatHostPort(this.config.listen)}: ${problem}.`, { cause });
    }
    this.server.on("error", (error) => logger.warn({ error: error.message }, "cannot accept a connection"));
    const { address, port } = this.server.address() as AddressInfo;
    return { host: address, port };
  }

  serve(handlers: Handlers): void {
    this.handlers = handlers;
    for (const start of this.early.splice(0)) start();
  }

  /** New connections get the new certificate. */
  replaceTls(files: TlsFiles): void {
    for (const server of Object.values(this.secure ?? {})) server.setSecureContext(files);
  }

  stopAccepting(): void {
    if (this.server.listening) this.server.close();
  }

  close(): void {
    this.stopAccepting();
    for (const socket of this.sockets) socket.destroy();
  }

  private accept(socket: Socket): void {
    const isAdmitted = this.admittedCount < this.config.maxConnections;
    const refusal = isAdmitted ? undefined : setTimeout(() => socket.destroy(), REFUSAL_MS);
    if (isAdmitted) this.admittedCount++;
    this.sockets.add(socket);
    socket.on("error", () => socket.destroy());
    socket.once("close", () => {
      if (isAdmitted) this.admittedCount--;
      this.sockets.delete(socket);
      clearTimeout(refusal);
    });
    this.route(socket, isAdmitted);
  }

  private route(socket: Socket, isAdmitted: boolean): void {
    const { handlers, secure } = this;
    if (socket.destroyed) return;
    if (!handlers) return void this.early.push(() => this.route(socket, isAdmitted));
    if (!secure) return dispatch(socket, isAdmitted ? handlers : this.full);
    peek(socket, (bytes) => {
      if (bytes[0] === TLS_HANDSHAKE)
        return void secure[isAdmitted ? "admitted" : "refused"].emit("connection", socket);
      setTimeout(() => socket.destroy(), REFUSAL_MS).unref();
      dispatch(socket, this.needsTls);
    });
  }
}

function tlsServer(files: TlsFiles, onSecure: (socket: Socket) => void): TlsServer {
  const options = {
    ...files,
    // Our order decides. Browsers and curl offer both, and get HTTP/1.1, so that HTTP/2 always means gRPC.
    ALPNProtocols: ["http/1.1", "h2"],
    // A certificate is one way to prove a key. Whether a caller needs one is for the policy to say.
    requestCert: files.ca !== undefined,
    rejectUnauthorized: false,
    handshakeTimeout: CONNECTION_LIMITS.silenceMs,
  };
  const server = createTlsServer(options, (socket) => onSecure(socket.on("error", () => socket.destroy())));
  return server.on("tlsClientError", (_error, socket) => socket.destroy());
}

function dispatch(socket: Socket, handlers: Handlers): void {
  peek(socket, (bytes) => {
    if (HTTP2_PREFACE.equals(bytes.subarray(0, HTTP2_PREFACE.length))) return handlers.grpc(socket);
    handlers.http(socket);
    socket.resume();
  });
}

/** Reads until the bytes are, or cannot become, the HTTP/2 preface. Then puts them back and leaves the socket paused. */
function peek(socket: Socket, onKnown: (bytes: Buffer) => void): void {
  let bytes: Buffer = Buffer.alloc(0);
  const silence = setTimeout(() => socket.destroy(), CONNECTION_LIMITS.silenceMs).unref();
  const onClose = (): void => clearTimeout(silence);
  const onData = (chunk: Buffer): void => {
    bytes = bytes.length === 0 ? chunk : Buffer.concat([bytes, chunk]);
    if (bytes.length < HTTP2_PREFACE.length && bytes.equals(HTTP2_PREFACE.subarray(0, bytes.length))) return;
    clearTimeout(silence);
    socket.off("data", onData).off("close", onClose).pause().unshift(bytes);
    onKnown(bytes);
  };
  socket.on("data", onData).once("close", onClose).resume();
}
