// The keys of `run` and `hold`, which both take a lock on a lease of their own.
import { COMMANDS, type Request } from "../protocol/commands.js";
import { CleatError, hasCode } from "../protocol/errors.js";
import * as f from "../protocol/fields.js";
import { parseRequest, validate } from "../protocol/validate.js";
import { tell, usageError } from "./output.js";

/** From sysexits.h, so that they seldom collide with the command's own. */
export const EXIT = { unavailable: 69, lost: 74, notHad: 75 } as const;

export const EXIT_CODE = f.integer(0, 255);

const DEFAULT_TTL_MS = 10_000;
/** Any shorter, and an ordinary election or a slow disk would end the command. */
const SHORTEST_TTL_MS = 500;

const OWN_KEYS = {
  ttl: f.optional(f.duration({}), "How long the lock outlasts a holder that has died; 10s by default"),
  busy_exit: f.optional(EXIT_CODE, "The exit code when others hold the lock; 75 by default"),
};
/** Every other key of `acquire` is passed on as it is. */
const NOT_PASSED_ON = ["ttl", "holding", "claim", "steal", "steal_below", "as"];
const passedOn = Object.entries(COMMANDS.acquire.keys).filter(([key]) => !NOT_PASSED_ON.includes(key));

export const LEASED_KEYS: f.Keys = { ...Object.fromEntries(passedOn), ...OWN_KEYS };

export interface LeasedTerms {
  readonly names: readonly [string, ...string[]];
  readonly terms: Omit<Request<"acquire">, "name" | "names">;
  readonly ttlMs: number;
  readonly busyExit: number;
}

export function readLeasedTerms(command: string, { ttl, busy_exit, ...rest }: Record<string, string>): LeasedTerms {
  const own = validate(command, OWN_KEYS, { ttl, busy_exit });
  const { name, names = [], ...terms } = parseRequest("acquire", rest);
  return { names: [name, ...names], terms, ttlMs: leaseTtl(own.ttl), busyExit: own.busy_exit ?? EXIT.notHad };
}

export function leaseTtl(ttlMs = DEFAULT_TTL_MS): number {
  if (ttlMs >= SHORTEST_TTL_MS) return ttlMs;
  throw usageError(`ttl must be at least ${SHORTEST_TTL_MS}ms, to leave time for renewals.`);
}

/** Says why the lock was not had, and gives the exit code. Bad usage and faults of our own are thrown on. */
export async function explainNotHad(error: unknown, busyExit: number, more = ""): Promise<number> {
  if (!(error instanceof CleatError) || error.code === "invalid") throw error;
  await tell(`${error.message}${more}`);
  if (error.code === "unavailable") return EXIT.unavailable;
  return hasCode(error, "busy", "timeout", "superseded") ? busyExit : EXIT.notHad;
}
