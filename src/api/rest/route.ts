import type { IncomingMessage, ServerResponse } from "node:http";
import type { Pair } from "../../protocol/pairs.js";
import type { PolicyCaller } from "../access/policy-caller.js";

export interface Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** The path's parameters, decoded. */
  readonly params: Readonly<Record<string, string | undefined>>;
  /** Aborts when the caller hangs up. It may outlive the request, so a listener must be taken off again. */
  readonly signal: AbortSignal;
  /** The keys of the query string and the body. */
  readonly pairs: () => Pair[] | Promise<Pair[]>;
  readonly identify: () => Promise<PolicyCaller>;
}

export interface Route {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  /** As find-my-way writes it: `/v1/locks/:name`. */
  readonly path: string;
  /** The command that it counts as under overload, if its path has no such parameter. */
  readonly command?: string;
  /** Skips the Host check, since probes use any name for the node. Only for routes that reveal nothing about locks. */
  readonly anyHost?: boolean;
  /** For a GET that does work or holds something open, which a link or a frame on another site must not start. */
  readonly refusesLinks?: boolean;
  /** Answers through `response`, or throws a `CleatError`. */
  readonly handle: (exchange: Exchange) => void | Promise<void>;
}
