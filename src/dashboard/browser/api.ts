// The node that served the page, through its REST API. Paths are relative, so a proxy may put it under a prefix.
import type { ErrorCode, ErrorReason } from "../../protocol/errors.js";
import type {
  AuditPage,
  FreezeReply,
  HistoryReply,
  JobPage,
  LockDetail,
  LockPage,
  StatusReply,
} from "../../protocol/replies.js";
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
    readonly reason?: ErrorReason,
  ) {
    super(message);
  }
}

/** Makes a refusal a value that a view can show. Anything else is a bug, and stays an exception. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  throw error;
}

/** The table of commands has these too, but it needs Node's types, which the page is compiled without. */
export interface PageReplies {
  readonly show: LockDetail;
  readonly history: HistoryReply;
  readonly jobs: JobPage;
  readonly freezes: { readonly freezes: readonly FreezeReply[]; readonly next: string | null };
  readonly audit: AuditPage;
  readonly release: { readonly released: boolean };
  readonly freeze: FreezeReply;
  readonly thaw: { readonly thawed: boolean };
}

type PageRead = "show" | "history" | "jobs" | "freezes" | "audit";
export type PageWrite = "release" | "freeze" | "thaw";
/** A key whose value is undefined is not sent. */
export type SentKeys = Readonly<Record<string, string | number | boolean | undefined>>;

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

  /** Reads the node's own copy, which takes no majority. */
  read<Name extends PageRead>(command: Name, keys: SentKeys): Promise<PageReplies[Name]> {
    return this.#command(command, { body: { ...keys, stale: true } });
  }

  /** Reads a lock as the majority has it now. */
  showLatest(keys: SentKeys): Promise<LockDetail> {
    return this.#command("show", { body: keys, timeoutMs: MAJORITY_TIMEOUT_MS });
  }

  write<Name extends PageWrite>(command: Name, keys: SentKeys, idempotencyKey: string): Promise<PageReplies[Name]> {
    const headers = { "idempotency-key": idempotencyKey };
    return this.#command(command, { body: keys, timeoutMs: MAJORITY_TIMEOUT_MS, headers });
  }

  /** What the node finds wrong with a credential's tokens, if anything. */
  async problemWith(credential: Credential): Promise<string | null> {
    return (await this.#call<{ problem: string | null }>("dashboard/proof", { credential })).problem;
  }

  /** The name goes in the body, since no URL can carry `.` or `..`. */
  #command<Reply>(command: string, call: ApiCall): Promise<Reply> {
    return this.#call(`v1/commands/${command}`, { ...call, credential: this.credential });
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
    const { code, detail, reason } = (reply ?? {}) as { code?: ErrorCode; detail?: string; reason?: ErrorReason };
    const message = detail ?? `A proxy answered for the node, with status ${response.status}.`;
    throw new Failure(code ?? "no_answer", message, reason);
  }

  #noteDate(header: string | null): void {
    const skewMs = Date.parse(header ?? "") + 500 - Date.now();
    if (Math.abs(skewMs) < 1000) this.#skewMs = 0;
    else if (Math.abs(skewMs - this.#skewMs) > NOTICEABLE_SKEW_MS) this.#skewMs = skewMs;
  }
}

/** The whole page shares one, and with it the viewer's credential and the estimate of the node's clock. */
export const api = new Api();
