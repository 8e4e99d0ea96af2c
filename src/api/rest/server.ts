import { setMaxListeners } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import createRouter from "find-my-way";
import { plainAddress } from "../../config/addresses.js";
import { CleatError } from "../../protocol/errors.js";
import { CONNECTION_LIMITS } from "../../protocol/limits.js";
import { CLUSTER_HEADER } from "../../protocol/stream.js";
import { systemClock } from "../../runtime/clock.js";
import type { Credentials } from "../access/access.js";
import { checkHost, checkOrigin } from "../access/browser-guard.js";
import { certificateProblem, signedCertificate } from "../access/client-certificate.js";
import { type Backend, toCallerError } from "../backend.js";
import { requireCluster } from "../cluster-check.js";
import { type Serve, serveStream } from "./http2.js";
import { readPairs } from "./request-pairs.js";
import { sendProblem } from "./responses.js";
import type { Exchange, Route } from "./route.js";

const METHODS = ["GET", "POST", "PUT", "DELETE"] as const;

const OPTIONS = {
  headersTimeout: CONNECTION_LIMITS.headersMs,
  requestTimeout: CONNECTION_LIMITS.requestMs,
  keepAliveTimeout: CONNECTION_LIMITS.idleMs,
};

interface HttpConnection {
  /** Its requests share one, since making a signal takes a tenth of the time that a whole request does. */
  readonly hungUp: AbortSignal;
  /** The requests whose replies have not been written. */
  unanswered: number;
  readonly answered: () => void;
}

export class RestApi {
  readonly #backend: Backend;
  readonly #server = createServer(OPTIONS, (request, response) => this.#receive(request, response));
  readonly #router = createRouter({ ignoreTrailingSlash: true, maxParamLength: Infinity });
  readonly #connections = new WeakMap<Socket, HttpConnection>();
  readonly #arrived: Parameters<Serve>[] = [];
  #isDraining = false;

  constructor(backend: Backend, routes: readonly Route[]) {
    this.#backend = backend;
    for (const route of routes) this.#router.on(route.method, route.path, () => undefined, route);
    // Node starts to enforce its timeouts on this event, and this server has no port of its own to cause it.
    this.#server.emit("listening");
  }

  accept(socket: Socket): void {
    const hangUp = new AbortController();
    setMaxListeners(0, hangUp.signal);
    const connection: HttpConnection = {
      hungUp: hangUp.signal,
      unanswered: 0,
      answered: () => connection.unanswered--,
    };
    this.#connections.set(socket, connection);
    socket.once("close", () => connection.unanswered > 0 && hangUp.abort());
    this.#server.emit("connection", socket);
  }

  acceptStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    void serveStream(stream, headers, (request, response, signal) => this.#serve(request, response, signal));
  }

  /** Makes each caller that still comes open its next connection elsewhere. */
  drain(): void {
    this.#isDraining = true;
  }

  /** Closes the connections that are idle. */
  close(): void {
    this.#server.close();
  }

  #receive(request: IncomingMessage, response: ServerResponse): void {
    const connection = this.#connections.get(request.socket);
    if (!connection || connection.unanswered++ >= CONNECTION_LIMITS.pipelinedRequests)
      return void request.socket.destroy();
    response.on("finish", connection.answered);
    if (this.#isDraining) response.setHeader("connection", "close");
    if (this.#arrived.push([request, response, connection.hungUp]) === 1) systemClock.soon(() => this.#serveArrived());
  }

  /**
   * The requests of one turn are served together, and so go through each step side by side. The processor then has that
   * step's code in its cache, which saves a fifth of the time. Most bodies have arrived by now, too.
   */
  #serveArrived(): void {
    for (const arrival of this.#arrived.splice(0)) void this.#serve(...arrival);
  }

  async #serve(request: IncomingMessage, response: ServerResponse, signal: AbortSignal): Promise<void> {
    try {
      await this.#route(request, response, signal);
    } catch (error) {
      if (signal.aborted) return;
      const refusal = toCallerError(error, this.#backend.logger);
      // Without an error, HTTP/2 would end the reply as if it were whole.
      if (response.headersSent) response.destroy(refusal);
      else sendProblem(response, refusal);
    }
  }

  #route(request: IncomingMessage, response: ServerResponse, signal: AbortSignal): void | Promise<void> {
    const { access, member } = this.#backend;
    if (member.clusterId !== undefined) response.setHeader(CLUSTER_HEADER, member.clusterId);
    const [path, query] = splitUrl(request.url ?? "/");
    const method = METHODS.find((known) => known === (request.method === "HEAD" ? "GET" : request.method));
    const found = method && this.#router.find(method, path);
    const route = found?.store as Route | undefined;
    if (!route?.anyHost) checkHost(request, access.rules.allowedHosts);
    checkOrigin(request, !route?.refusesLinks);
    if (!found || !route) return this.#refuse(response, path);
    const named = request.headers[CLUSTER_HEADER]?.toString();
    if (named) requireCluster(member, named);
    // Probes and metrics are what tells an operator of an overload, so they do not wait behind it.
    const turn = route.anyHost
      ? undefined
      : this.#backend.overload.throttle.enter(route.command ?? found.params.command ?? "");
    const exchange: Exchange = {
      request,
      response,
      params: found.params,
      signal,
      pairs: () => readPairs(request, query, this.#backend.overload),
      identify: () => access.identify(credentialsOf(request)),
    };
    return turn ? turn.then(() => route.handle(exchange)) : route.handle(exchange);
  }

  #refuse(response: ServerResponse, path: string): void {
    const allowed = METHODS.filter((method) => this.#router.find(method, path)).join(", ");
    if (allowed) {
      const error = new CleatError("invalid", `This route takes ${allowed}.`);
      return sendProblem(response.setHeader("allow", allowed), error, 405);
    }
    const hint = path.startsWith("/v1/locks/") ? "A / in a lock's name is written %2F." : "/openapi.json lists them.";
    sendProblem(response, new CleatError("not_found", `There is no such route. ${hint}`));
  }
}

function splitUrl(url: string): [path: string, query: string] {
  const mark = url.indexOf("?");
  const path = mark < 0 ? url : url.slice(0, mark);
  try {
    decodeURIComponent(path);
  } catch {
    throw new CleatError("invalid", "The path is not percent-encoded UTF-8. Write a % sign as %25.");
  }
  return [path, mark < 0 ? "" : url.slice(mark + 1)];
}

function credentialsOf({ socket, headers }: IncomingMessage): Credentials {
  return {
    peer: plainAddress(socket.remoteAddress ?? "unknown"),
    forwarded: headers.forwarded,
    forwardedFor: headers["x-forwarded-for"]?.toString(),
    authorization: headers.authorization,
    certificate: signedCertificate(socket),
    certificateProblem: certificateProblem(socket),
  };
}
