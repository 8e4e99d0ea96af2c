// Keys, and kinds of value, that several commands have.
import * as f from "./fields.js";
import { optional } from "./fields.js";

/** For a key that version 2 of the lock rules brought to a write. */
export const SINCE_2 = { since: 2 };

export const index = f.integer(0, Number.MAX_SAFE_INTEGER);
export const wholeNumber = f.integer(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
export const wait = f.duration({ zero: true, forever: true });
export const stale = optional(
  f.boolean,
  "Answer from this node's copy, which may be behind, without asking the leader",
);
export const adminNote = optional(f.text, "Why an admin does this, for the history and the audit trail", SINCE_2);
