// What the log holds. These shapes are a stored format: a later version must apply them to the same effect.
import type { EffectOf, StreamCommandName, StreamRequest } from "../protocol/commands.js";
import type { StateLimits } from "../protocol/limits.js";
import type { VerificationStep } from "./verification.js";

/** What the receiving node adds to a request. */
export interface Annotations {
  /** The access policy's verdict: the token may act as the lock's admin token. */
  mayAdmin?: boolean;
  /** The same for a freeze: its caller may also thaw that prefix, and so may replace a freeze by a weaker one. */
  mayThaw?: boolean;
  /** On what may be an admin action, from version 2: the name of the caller's key, if any, and its address. */
  by?: string;
  source?: string;
  /** Becomes the lock's admin token, if it needs a new one. */
  freshToken?: string;
  /** This `open_client` is a member's own, for the callers that have none. */
  ofMember?: boolean;
  /** Digests of an idempotency key, and of the caller and the request. */
  key?: string;
  fingerprint?: string;
  /** Only on a listing, which is never stored: what the access policy lets its caller see, if not all. */
  maySee?: (name: string) => boolean;
  maySeeCluster?: boolean;
}

type NamesWith<Does> = { [Name in StreamCommandName]: EffectOf<Name> extends Does ? Name : never }[StreamCommandName];
export type ReadName = NamesWith<"read" | "either">;
export type WriteName = NamesWith<"write" | "either">;

export type CommandOf<Name extends StreamCommandName> = { op: Name; seq: number } & StreamRequest<Name> & Annotations;
export type Command =
  | { [Name in WriteName]: CommandOf<Name> }[WriteName]
  | ({ op: "unknown"; seq: number; version?: number } & Annotations);
export type Query = { [Name in ReadName]: CommandOf<Name> }[ReadName];

/**
 * Takes the place of a command that the rules in effect cannot apply. Every release refuses it alike, as unknown. It
 * still goes through the log, under the command's own seq and key, so that it finds the outcome of any earlier attempt.
 */
export function standIn({ seq, key, fingerprint }: { seq: number } & Annotations, versionNeeded?: number): Command {
  return { op: "unknown", seq, key, fingerprint, version: versionNeeded };
}

/** Commands of one client. `open_client` has no client yet, and names its secret here. */
export type Batch = readonly [client: string, floor: number, commands: readonly Command[]];

export interface Rules {
  readonly version: number;
  readonly limits: StateLimits;
  /** The most that the state may take, in bytes. From version 2. */
  readonly budget?: number;
}

/** One entry of the log, which spans a run of indexes. Its stamp takes the first, and each command one more. */
export type StampedEntry = readonly [
  now: number,
  wall: number,
  batches: readonly Batch[],
  rules?: Rules,
  verification?: VerificationStep,
];

export function indexCount(batches: readonly Batch[]): number {
  return batches.reduce((count, batch) => count + batch[2].length, 1);
}
