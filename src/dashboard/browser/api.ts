// The node that served the page, through its REST API. Paths are relative, so a proxy may put it under a prefix.
import type { ErrorCode } from "../../protocol/errors.js";
import type { HistoryReply, LockDetail, LockPage, StatusReply } from "../../protocol/replies.js";
import type { Credential } from "./credentials.js";

/** A read of the node's own copy waits for nobody, so a longer silence means that the node has gone. */
const READ_TIMEOUT_MS = 5000;
/** Longer than the node waits for a majority, so that its own error arrives before this timeout. */
const MAJORITY_TIMEOUT_MS = 12_000;
/** The Date header counts whole seconds and takes time to arrive, so a smaller difference says nothing. */
const NOTICEABLE_SKEW_MS = 3000;

export class Failure extends Error {
  constructor(
    readonly code: ErrorCode | "no_answer",
    message: string,
  ) {
    super(message);
  }
}

/** Makes a refusal a value that a view can show. Anything else is a bug, and stays an exception. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  throw error;
}

interface PageReplies {
  readonly show: LockDetail;
  readonly history: HistoryReply;
  readonly release: { readonly released: boolean };
}

interface ApiCall {
  readonly body?: object;
  readonly credential?: Credential | undefined;
  readonly timeoutMs?: number;
  readonly headers?: Record<string, string>;
}

class Api {
  credential: Credential | undefined;
  #skewMs = 0;

  /** The time by the node's clock, which is the one that its replies count from. */
  now(): number {
    return Date.now() + this.#skewMs;
  }

  status(): Promise<StatusReply> {
    return this.#call("v1/status", {});
  }

  isReady(): Promise<boolean> {
    return this.#call("readyz", {}).then(
      () => true,
      () => false,
    );
  }

  list(keys: Record<string, string>): Promise<LockPage> {
    const query = new URLSearchParams({ ...keys, stale: "true" });
    return this.#call(`v1/locks?${query.toString()}`, { credential: this.credential });
  }

  /** The name goes in the body, since no URL can carry `.` or `..`. */
  command<Name extends keyof PageReplies>(
    command: Name,
    body: { name: string; stale?: true; limit?: number; force?: true },
  ): Promise<PageReplies[Name]> {
    const timeoutMs = body.stale ? READ_TIMEOUT_MS : MAJORITY_TIMEOUT_MS;
    // A browser repeats a request whose connection closes under it, and a second release would end the next grant.
    const headers = body.force && { "idempotency-key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
    return this.#call(`v1/commands/${command}`, { body, credential: this.credential, timeoutMs, headers });
  }

  /** What the node finds wrong with a credential's tokens, if anything. */
  async problemWith(credential: Credential): Promise<string | null> {
    return (await this.#call<{ problem: string | null }>("dashboard/proof", { credential })).problem;
  }

  async #call<Reply>(path: string, { body, credential, timeoutMs, headers }: ApiCall): Promise<Reply> {
    const token = await credential?.token(this.now());
    let response: Response;
    let reply: unknown;
    try {
      response = await fetch(path, {
        method: body ? "POST" : "GET",
        headers: {
          ...headers,
          ...(body && { "content-type": "application/json" }),
          ...(token && { authorization: `Bearer ${token}` }),
        },
        body: body && JSON.stringify(body),
        signal: AbortSignal.timeout(timeoutMs ?? READ_TIMEOUT_MS),
      });
      this.#noteDate(response.headers.get("date"));
      reply = await response.json();
    } catch {
      throw new Failure("no_answer", "The node did not answer.");
    }
    if (response.ok) return reply as Reply;
    const { code, detail } = (reply ?? {}) as { code?: ErrorCode; detail?: string };
    throw new Failure(code ?? "no_answer", detail ?? `A proxy answered for the node, with status ${response.status}.`);
  }

  #noteDate(header: string | null): void {
    const skewMs = Date.parse(header ?? "") + 500 - Date.now();
    if (Math.abs(skewMs) < 1000) this.#skewMs = 0;
    else if (Math.abs(skewMs - this.#skewMs) > NOTICEABLE_SKEW_MS) this.#skewMs = skewMs;
  }
}

/** The whole page shares one, and with it the viewer's credential and the estimate of the node's clock. */
export const api = new Api();
