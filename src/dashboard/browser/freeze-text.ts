// A freeze in words, for the banner, the dialogs and the sentence that says why a lock is stuck.
import type { FreezeReply } from "../../protocol/replies.js";
import type { Child } from "./dom.js";
import { nodeState } from "./node-state.js";
import { nameText, userText } from "./user-text.js";

export function prefixText(prefix: string): Child {
  return prefix === "" ? "every lock" : [nameText(prefix), "*"];
}

export function freezeTitle({ kind, prefix }: FreezeReply): Child {
  if (kind === "quarantine") return "Every lock is in quarantine after a restore.";
  return [prefix === "" ? "Every lock" : prefixText(prefix), " is frozen."];
}

export function freezeTerms({ by, note, min_priority, expires_at }: FreezeReply, nowMs: number): Child {
  const below = min_priority === null ? "" : ` below priority ${min_priority}`;
  const howLong = expires_at === null ? "until it is thawed" : nodeState.lasting(expires_at, nowMs);
  return [
    `Nothing${below} is granted ${howLong}.`,
    by && [" By ", userText(by), note ? ":" : "."],
    note && [" “", userText(note), "”"],
  ];
}
