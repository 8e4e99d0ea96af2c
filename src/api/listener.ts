// One port for HTTP/2 and HTTP/1, told apart by the first bytes of each connection.
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { createServer as createTlsServer, type Server as TlsServer, type TLSSocket } from "node:tls";
import type { Logger } from "pino";
import { formatHostPort, type HostPort, inNetworks, plainAddress } from "../config/addresses.js";
import type { AccessRules, NodeConfig } from "../config/node-config.js";
import type { TlsFiles } from "../config/tls-files.js";
import type { Newcomers } from "../overload/newcomers.js";
import { CleatError } from "../protocol/errors.js";
import { CONNECTION_LIMITS } from "../protocol/limits.js";
import { isHttp2, isTls, peek } from "./first-bytes.js";
import { readProxyHeader } from "./proxy-protocol.js";
import { type Handlers, turnAway } from "./turn-away.js";

/** Connections past the limit get this long to be told so, and this many at once. */
const REFUSAL_MS = 2000;
const MOST_REFUSALS = 256;

const BIND_PROBLEMS: Record<string, string> = {
  EADDRINUSE: "the port is in use. Stop what is using it, or choose another with --listen",
  EACCES: "permission is denied. Choose a port above 1023",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the host name is unknown",
};

export interface Service {
  readonly handlers: Handlers;
  readonly newcomers: Newcomers;
  /** Gives the rules in force, which a reload can change. */
  readonly rules: () => Pick<AccessRules, "proxyProtocol" | "trustedProxies">;
}

export class Listener {
  readonly #config: Pick<NodeConfig, "listen" | "tls" | "maxConnections">;
  readonly #server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 });
  readonly #sockets = new Set<Socket>();
  readonly #secure: TlsServer | undefined;
  /** Who is to serve each connection once its TLS handshake is done. */
  readonly #handshakes = new WeakMap<Socket, Handlers>();
  readonly #full: Handlers;
  readonly #needsTls = turnAway(new CleatError("invalid", "This port takes TLS. Use https://, or --tls."));
  readonly #untrusted = turnAway(new CleatError("denied", "A PROXY header counts only from trusted_proxies."));
  #service: Service | undefined;
  /** Connections that came while the node was still opening its store. */
  #early: (() => void)[] = [];
  #admittedCount = 0;

  constructor(config: Pick<NodeConfig, "listen" | "tls" | "maxConnections">) {
    this.#config = config;
    const message = `This node is at its limit of ${config.maxConnections} connections.`;
    this.#full = turnAway(new CleatError("limit", message, { reason: "overloaded" }));
    this.#secure = config.tls && tlsServer(config.tls, (socket) => this.#secured(socket));
    this.#server.maxConnections = config.maxConnections + MOST_REFUSALS;
    this.#server.on("connection", (socket) => this.#accept(socket));
  }

  get connections(): number {
    return this.#admittedCount;
  }

  /** Takes the port, and gives the address that it got. Connections wait until `serve`. */
  async bind(logger: Logger): Promise<HostPort> {
    try {
      await once(this.#server.listen({ ...this.#config.listen, backlog: 4096 }), "listening");
    } catch (cause) {
      const { code = "", message } = cause as NodeJS.ErrnoException;
      const problem = BIND_PROBLEMS[code] ?? message;
      const address = formatHostPort(this.#config.listen);
      throw new CleatError("invalid", `Cannot listen on ${address}: ${problem}.`, { cause });
    }
    this.#server.on("error", (error) => logger.warn({ error: error.message }, "cannot accept a connection"));
    const { address, port } = this.#server.address() as AddressInfo;
    return { host: address, port };
  }

  serve(service: Service): void {
    this.#service = service;
    for (const start of this.#early.splice(0)) start();
  }

  /** New connections get the new certificate. */
  replaceTls(files: TlsFiles): void {
    this.#secure?.setSecureContext(files);
  }

  stopAccepting(): void {
    if (this.#server.listening) this.#server.close();
  }

  close(): void {
    this.stopAccepting();
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(socket: Socket): void {
    const isAdmitted = this.#admittedCount < this.#config.maxConnections;
    const refusal = isAdmitted ? undefined : setTimeout(() => socket.destroy(), REFUSAL_MS);
    if (isAdmitted) this.#admittedCount++;
    this.#sockets.add(socket);
    socket.on("error", () => socket.destroy());
    socket.once("close", () => {
      if (isAdmitted) this.#admittedCount--;
      this.#sockets.delete(socket);
      clearTimeout(refusal);
    });
    this.#findSource(socket, isAdmitted);
  }

  /** Takes off a PROXY header. It is optional, so that probes and operators on a proxy's network can call directly. */
  #findSource(socket: Socket, isAdmitted: boolean): void {
    const service = this.#service;
    if (socket.destroyed) return;
    if (!service) return void this.#early.push(() => this.#findSource(socket, isAdmitted));
    const handlers = isAdmitted ? service.handlers : this.#full;
    const route = (to: Handlers): void => service.newcomers.admit(() => this.#route(socket, to));
    if (!service.rules().proxyProtocol) return route(handlers);
    peek(socket, readProxyHeader, (header) => {
      if (header.kind === "absent") return route(handlers);
      if (header.kind !== "present") return void socket.destroy();
      socket.read(header.length);
      if (!inNetworks(plainAddress(socket.remoteAddress ?? ""), service.rules().trustedProxies)) {
        setTimeout(() => socket.destroy(), REFUSAL_MS).unref();
        return route(this.#untrusted);
      }
      if (header.source !== undefined) setSource(socket, header.source);
      route(handlers);
    });
  }

  #route(socket: Socket, handlers: Handlers): void {
    const secure = this.#secure;
    if (socket.destroyed) return;
    if (!secure) return dispatch(socket, handlers);
    peek(socket, isTls, (isSo) => {
      if (isSo) {
        this.#handshakes.set(socket, handlers);
        return void secure.emit("connection", socket);
      }
      setTimeout(() => socket.destroy(), REFUSAL_MS).unref();
      dispatch(socket, this.#needsTls);
    });
  }

  #secured(socket: TLSSocket): void {
    // Node has no public way from a TLS socket to the one under it.
    const { _parent: plain } = socket as unknown as { _parent: Socket };
    const handlers = this.#handshakes.get(plain);
    if (!handlers || plain.remoteAddress === undefined) return void socket.destroy();
    setSource(socket, plain.remoteAddress);
    dispatch(socket, handlers);
  }
}

function tlsServer(files: TlsFiles, onSecure: (socket: TLSSocket) => void): TlsServer {
  const options = {
    ...files,
    // The server's order decides. A proxy that offers both may have gRPC to pass on, which only HTTP/2 can carry.
    ALPNProtocols: ["h2", "http/1.1"],
    // A certificate is one way to prove a key. Whether a caller needs one is for the policy to say.
    requestCert: files.ca !== undefined,
    rejectUnauthorized: false,
    handshakeTimeout: CONNECTION_LIMITS.silenceMs,
  };
  const server = createTlsServer(options, (socket) => onSecure(socket.on("error", () => socket.destroy())));
  return server.on("tlsClientError", (_error, socket) => socket.destroy());
}

function dispatch(socket: Socket, handlers: Handlers): void {
  peek(socket, isHttp2, (isSo) => {
    if (isSo) return handlers.http2(socket);
    handlers.http1(socket);
    socket.resume();
  });
}

/** Overrides `remoteAddress`, which is where both this node and grpc-js read a caller's address. */
function setSource(socket: Socket, address: string): void {
  Object.defineProperty(socket, "remoteAddress", { value: address });
}
