// What the table of commands says about each.
import type { Keys, Values } from "./fields.js";
import type { Shape } from "./shapes.js";

/** A write takes a place in the log, and a read does not. `either` depends on the request: see `writes`. */
export type Effect = "read" | "write" | "either";

/** The index keeps a rule from taking part in inferring the keys. `NoInfer` would need TypeScript 5.4 of every user. */
type Checked<Own extends Keys> = [Values<Own>][Own extends unknown ? 0 : never];

export interface Definition<
  Own extends Keys = Keys,
  Reply = unknown,
  Does extends Effect = Effect,
  OnStream extends Keys = Keys,
  StreamReply = unknown,
> {
  readonly summary: string;
  readonly effect: Does;
  readonly keys: Own;
  readonly reply: Shape<Reply>;
  /** The stream's client keeps its own tokens and lease, so it may send more keys and get another reply. */
  readonly streamKeys?: OnStream;
  readonly streamReply?: Shape<StreamReply>;
  /** A command without this is not on the command line. */
  readonly help?: { readonly about: string; readonly examples: readonly string[]; readonly needsToken?: true };

  /** The version of the lock rules that brought it, if later than 1. Until that is in effect, a write is refused. */
  readonly since?: number;
  /** It frees a lock or keeps one alive, and so has room that no flood of acquires can take. */
  readonly easesLoad?: true;
  /** Only an admin policy can allow it. */
  readonly isAdminAction?: true;
  /** A node sends it for itself, and no caller can. */
  readonly isInternal?: true;
  /** An admin policy can name it, to allow it with the lock's admin token. */
  readonly takesAdminToken?: true;
  /** The word of a client policy that allows this command too. */
  readonly comesWith?: string;
  /** For a call that names no lock: a caller must be allowed one of these commands on some lock, or else any. */
  readonly needsOneOf?: readonly string[];

  /** Checks the rules that span keys, and returns what is wrong. */
  check?(request: Checked<Own>): string | false | undefined;
  writes?(request: Checked<Own>): boolean;
  takesGrant?(request: Checked<Own>): boolean;
  /** The further words that a client policy must allow, since some keys do the work of another command. */
  alsoDoes?(request: Checked<Own>): (string | false | undefined)[];
}

/** For code that serves every command alike. It passes a definition only requests that its keys have validated. */
export type AnyDefinition = Omit<Definition, RequestRule> & {
  readonly [Rule in RequestRule]?: (request: object) => ReturnType<NonNullable<Definition[Rule]>>;
};
type RequestRule = "check" | "writes" | "takesGrant" | "alsoDoes";

export function define<Own extends Keys, Reply, Does extends Effect, OnStream extends Keys = Own, StreamReply = Reply>(
  definition: Definition<Own, Reply, Does, OnStream, StreamReply>,
): Definition<Own, Reply, Does, OnStream, StreamReply> {
  return definition;
}
