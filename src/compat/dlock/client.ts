import type { Duration } from "../../client/types.js";
import { formatDuration } from "../../protocol/durations.js";
import { CleatError } from "../../protocol/errors.js";
import { checkOptions, checkText, durationMs } from "../arguments.js";
import type { Logger } from "../logger.js";
import { withTimeLimit } from "../waiting.js";
import { type Calls, logged, QuietLocker } from "./quiet-locker.js";
import { isDotSegment, ROUTES } from "./routes.js";

export interface DLockClientOptions {
  /** Sent with every request. */
  headers?: RequestInit["headers"];
  /** Once it aborts, every call answers false. */
  signal?: AbortSignal;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Default: 15 s, which outlasts a server's own wait for its cluster. */
  timeout?: Duration;
  logger?: Logger;
}

/** Calls the `handler` of a `DLockServer` at a URL such as `http://10.0.0.1:8080/lock`. */
export class DLockClient extends QuietLocker {
  constructor(base: string | URL, options: DLockClientOptions = {}) {
    checkOptions("DLockClient", options, ["headers", "signal", "fetch", "timeout", "logger"]);
    super(logged(httpCalls(parseBase(String(base)), options), options.logger));
  }
}

function parseBase(text: string): URL {
  const base = URL.canParse(text) ? new URL(text) : undefined;
  if (!base || !/^https?:$/.test(base.protocol) || base.username || base.password) {
    const example = "http://localhost:8080/lock";
    throw new CleatError("invalid", `DLockClient needs a URL such as ${example}. Credentials go in headers.`);
  }
  if (!base.pathname.endsWith("/")) base.pathname += "/";
  return base;
}

function httpCalls(base: URL, options: DLockClientOptions): Calls {
  const headers = Object.fromEntries(new Headers(options.headers));
  const limitMs = durationMs("timeout", options.timeout ?? "15s");
  const late = (): Error => new CleatError("unavailable", `${base.host} did not answer in ${formatDuration(limitMs)}.`);

  function send(method: string, url: URL, kind: "boolean" | "number"): Promise<unknown> {
    return withTimeLimit({ limitMs, late, signal: options.signal }, async (signal) => {
      // A redirect to a login page, or a 200 from some other server, must not be taken for a granted lock.
      const response = await (options.fetch ?? fetch)(url.href, { method, headers, signal, redirect: "error" });
      const body = (await response.json().catch(() => null)) as { result?: unknown; detail?: unknown } | null;
      if (typeof body?.result === kind && (response.ok || body?.result === false)) return body?.result;
      const detail = typeof body?.detail === "string" ? `: ${body.detail}` : ", which is no dlock reply.";
      throw new Error(`${base.host} answered ${response.status}${detail}`);
    });
  }

  return {
    async named(call, name) {
      const { method, mode } = ROUTES[call];
      const url = new URL(base);
      if (isDotSegment(name)) url.searchParams.set("name", name);
      else url.pathname += encodeURIComponent(checkText("name", name));
      if (mode) url.searchParams.set("mode", mode);
      return (await send(method, url, "boolean")) as boolean;
    },
    async count() {
      const url = new URL(base);
      url.searchParams.set("count", "");
      return (await send("GET", url, "number")) as number;
    },
  };
}
