// What the log holds of an idempotency key. These digests are stored, and a repeat may reach a node of another release.
import { createHash } from "node:crypto";
import { type CommandName, DEFINITIONS } from "../protocol/commands.js";
import { CleatError } from "../protocol/errors.js";

export const digestKey = (idempotencyKey: string): string => digest("key", checkKey(idempotencyKey));

/** The lease that a waiter hangs on is named by its key, so whichever node gets the repeat can go on renewing it. */
export const leaseOfKey = (key: string): string => digest("lease", key);

/** Ties a key to one caller and one request. `input` is the request as it was sent. */
export function fingerprintRequest(identity: string, command: CommandName, request: object, input: object): string {
  return digest(identity, command, JSON.stringify(asGiven(command, request, input)));
}

/** The key is as secret as a token, so a short one, which could be guessed or collide, is refused. */
function checkKey(key: string): string {
  const bare = key.trim().replace(/^"(.*)"$/, "$1");
  if (/^[\x21-\x7e]{16,255}$/.test(bare)) return bare;
  throw new CleatError("invalid", "Idempotency-Key must be a random UUID, or 16 to 255 characters just as random.");
}

/** The request in the order of the table, since a repeat may give its keys in another. An alias keeps its own name. */
function asGiven(command: CommandName, request: object, input: object): object {
  const valueOf = (from: object, key: string): unknown => (from as Record<string, unknown>)[key];
  const given = Object.entries(DEFINITIONS[command].keys).filter(([key]) => valueOf(input, key) !== undefined);
  return Object.fromEntries(given.map(([key, { aliasOf = key }]) => [key, valueOf(request, aliasOf)]));
}

function digest(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
}
