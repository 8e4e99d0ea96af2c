// What the log holds of an idempotency key. These digests are stored, and a repeat may reach a node of another release.
import { hash } from "node:crypto";
import { type CommandName, DEFINITIONS } from "../protocol/commands.js";
import { CleatError } from "../protocol/errors.js";

export const digestKey = (idempotencyKey: string): string => digest("key", checkKey(idempotencyKey));

/** The lease that a waiter hangs on is named by its key, so whichever node gets the repeat can go on renewing it. */
export const leaseOfKey = (key: string): string => digest("lease", key);

/** Ties a key to one caller and one request. `input` is the request as it was sent. */
export function fingerprintRequest(identity: string, command: CommandName, request: object, input: object): string {
  return digest(identity, command, JSON.stringify(asGiven(command, request as ByKey, input as ByKey)));
}

/** The key is as secret as a token, so a short one, which could be guessed or collide, is refused. */
function checkKey(key: string): string {
  const bare = key.trim().replace(/^"(.*)"$/, "$1");
  if (/^[\x21-\x7e]{16,255}$/.test(bare)) return bare;
  throw new CleatError("invalid", "Idempotency-Key must be a random UUID, or 16 to 255 characters just as random.");
}

type ByKey = Readonly<Record<string, unknown>>;

/** The request in the order of the table, since a repeat may give its keys in another. An alias keeps its own name. */
function asGiven(command: CommandName, request: ByKey, input: ByKey): object {
  const { keys } = DEFINITIONS[command];
  const given: Record<string, unknown> = {};
  for (const key in keys) {
    if (Object.hasOwn(input, key) && input[key] !== undefined) given[key] = request[keys[key]?.aliasOf ?? key];
  }
  return given;
}

function digest(...parts: string[]): string {
  return hash("sha256", JSON.stringify(parts)).slice(0, 32);
}
