import type { GrantReply } from "./replies.js";

/** Each name or variable in a list takes work and memory to apply, however short it is. */
const LETTERS_PER_ITEM = 40;

/** A symbol, which no encoding and no loop over a request's keys sees. */
const WEIGHT = Symbol("weight");

/**
 * A quick, high estimate of a validated request's encoded bytes, for sizing batches and bounding memory. It is worked out
 * once and kept with the request, so every limit on the way to the log counts the same.
 */
export function weigh(request: object): number {
  return ((request as { [WEIGHT]?: number })[WEIGHT] ??= estimate(request));
}

function estimate(request: object): number {
  let letters = 0;
  for (const key in request) {
    const value = (request as Record<string, unknown>)[key];
    if (typeof value === "string") letters += value.length;
    else if (typeof value === "object") letters += JSON.stringify(value).length;
    if (Array.isArray(value)) letters += LETTERS_PER_ITEM * value.length;
  }
  return 100 + 3 * letters;
}

/** A quick, rough estimate of a reply's encoded bytes. A short request can have a very long answer. */
export function weighReply(value: unknown): number {
  if (typeof value === "string") return value.length + 2;
  if (typeof value !== "object" || value === null) return 3;
  let bytes = 3;
  if (Array.isArray(value)) for (const item of value) bytes += weighReply(item);
  else for (const key in value) bytes += key.length + weighReply((value as Record<string, unknown>)[key]);
  return bytes;
}

/** The same for a grant of one lock. */
export function weighGrant({ name, owner, note, slots, previous, as }: GrantReply): number {
  const before = previous ? previous.owner.length + weighReply(previous.claim) + (previous.detail?.length ?? 0) : 0;
  return 200 + 2 * name.length + owner.length + note.length + (as?.length ?? 0) + 3 * slots.length + before;
}
