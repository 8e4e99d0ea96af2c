// The arguments of `request`, converted as Web IDL does and then checked in the specification's order.
import type { Mode } from "../../protocol/replies.js";
import type { LockGrantedCallback } from "./types.js";

export interface LockRequest {
  readonly name: string;
  readonly mode: Mode;
  readonly ifAvailable: boolean;
  readonly steal: boolean;
  readonly signal: AbortSignal | undefined;
  readonly callback: LockGrantedCallback<unknown>;
}

/** Unlike `String`, this refuses a symbol. */
const toDomString = (value: unknown): string => `${value as string}`;

export function parseRequestArguments(given: readonly unknown[]): LockRequest {
  const request = convert(given);
  const problem = findUnsupported(request);
  if (problem) throw new DOMException(problem, "NotSupportedError");
  request.signal?.throwIfAborted();
  return request;
}

function convert(given: readonly unknown[]): LockRequest {
  const name = toDomString(given[0]);
  const [options, callback] = given.length > 2 ? [given[1] ?? {}, given[2]] : [{}, given[1]];
  if (Object(options) !== options) throw new TypeError("The options of request must be an object.");
  const { ifAvailable, mode: givenMode = "exclusive", signal, steal } = options as Record<string, unknown>;
  const mode = toDomString(givenMode);
  if (mode !== "exclusive" && mode !== "shared") throw new TypeError('mode must be "exclusive" or "shared".');
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw new TypeError("signal must be an AbortSignal.");
  if (typeof callback !== "function") throw new TypeError("request takes a name, any options, and then a function.");
  return {
    name,
    mode,
    ifAvailable: Boolean(ifAvailable),
    steal: Boolean(steal),
    signal,
    callback: callback as LockRequest["callback"],
  };
}

function findUnsupported({ name, mode, ifAvailable, steal, signal }: LockRequest): string | undefined {
  if (name.startsWith("-")) return 'Names that start with "-" are reserved.';
  if (steal && ifAvailable) return "steal and ifAvailable cannot be used together.";
  if (steal && mode !== "exclusive") return "Only an exclusive request can steal.";
  if (signal && (steal || ifAvailable)) return "signal cannot be used with steal or ifAvailable.";
  return undefined;
}
