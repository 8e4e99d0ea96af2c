import type { IncomingMessage, ServerResponse } from "node:http";
import { CleatError, statusesOf } from "../../protocol/errors.js";
import type { Calls } from "./quiet-locker.js";
import { isDotSegment, ROUTES } from "./routes.js";

export type Handler = (request: IncomingMessage, response: ServerResponse) => void;

interface DLockReply {
  readonly status: number;
  readonly body: { result: boolean | number } | { code: string; detail: string };
}

const routes = Object.values(ROUTES);
const METHODS: string[] = [...new Set(routes.map((route) => route.method))];

/** `prefix` is empty, or begins and ends with a slash. */
export function httpHandler(calls: Calls, prefix: string): Handler {
  async function answer(request: IncomingMessage & { originalUrl?: string }, signal: AbortSignal): Promise<DLockReply> {
    if (!METHODS.includes(request.method ?? "")) {
      return { status: 405, body: { code: "invalid", detail: `The method must be one of ${METHODS.join(", ")}.` } };
    }
    // Express and Connect cut their mount point off `url`.
    const { path, query } = parseTarget(request.originalUrl ?? request.url ?? "/");
    if (!`${path}/`.startsWith(prefix)) throw new CleatError("not_found", `Locks are served under ${prefix}.`);
    if (request.method === "GET" && query.has("count")) {
      return { status: 200, body: { result: await calls.count(signal) } };
    }
    const route = routes.find(({ method, mode }) => method === request.method && mode === query.get("mode"));
    if (!route) throw new CleatError("invalid", "mode must be shared, on PUT or DELETE, or be left out.");
    const dots = query.get("name");
    const name = path.slice(prefix.length) + (isDotSegment(dots) && path.endsWith("/") ? dots : "");
    const result = await calls.named(route.call, name, signal);
    return { status: result ? 200 : route.statusOfNo, body: { result } };
  }

  return (request, response) => {
    // A lock taken for a caller that has hung up would stay held, with nobody knowing to unlock it.
    const hangUp = new AbortController();
    response.once("close", () => hangUp.abort());
    if (request.socket.destroyed) hangUp.abort();
    void answer(request, hangUp.signal)
      .catch(toReply)
      .then(({ status, body }) => {
        // The application's middleware may have answered meanwhile, on a timeout of its own.
        if (response.headersSent) return;
        if (status === 405) response.setHeader("allow", METHODS.join(", "));
        const headers = { "content-type": "application/json", "cache-control": "no-store" };
        response.writeHead(status, { ...headers, "x-content-type-options": "nosniff" }).end(JSON.stringify(body));
      });
  };
}

function parseTarget(target: string): { path: string; query: URLSearchParams } {
  const [path = "", ...query] = target.split("?");
  try {
    return { path: decodeURIComponent(path), query: new URLSearchParams(query.join("?")) };
  } catch {
    throw new CleatError("invalid", "The path must be percent-encoded UTF-8.");
  }
}

function toReply(error: unknown): DLockReply {
  const { code, message } = error instanceof CleatError ? error : new CleatError("unavailable", "The call failed.");
  return { status: statusesOf(code).http, body: { code, detail: message } };
}
