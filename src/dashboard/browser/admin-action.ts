// What the dialog needs to know of an admin action in order to ask about it and carry it out.
import type { ConfirmedWrites } from "./confirmed-writes.js";
import type { Child } from "./dom.js";

export interface ActionField {
  /** The key of the command. */
  readonly key: string;
  readonly label: string;
  readonly hint?: string;
  /** More attributes of the input. */
  readonly input?: Readonly<Record<string, string | number>>;
}

export interface ActionAttempt {
  /** The fields that are not empty. */
  readonly values: Readonly<Record<string, string>>;
  readonly writes: ConfirmedWrites;
  /** Whether the admin has closed the dialog since confirming. */
  readonly isCancelled: () => boolean;
}

export type ActionOutcome =
  | { readonly kind: "done"; readonly message: Child }
  /** What the admin confirmed is no longer so, and nothing was done. `instead` is what can be done now. */
  | { readonly kind: "changed"; readonly message: Child; readonly instead: ConfirmableAction };

export interface ConfirmableAction {
  readonly title: Child;
  readonly effect: Child;
  readonly fields: readonly ActionField[];
  /** The text of the button. */
  readonly verb: string;
  /** Set if version 1 of the rules cannot do it, to what can be done in its place. */
  readonly atVersion1?: string;
  perform(attempt: ActionAttempt): Promise<ActionOutcome>;
}

export const done = (...message: Child[]): ActionOutcome => ({ kind: "done", message });

export const NOTE: ActionField = { key: "note", label: "Note", hint: "Optional. Say why, for the audit trail." };

export const UNTIL_UPGRADED = "The cluster is at version 1 of the rules until every member is upgraded and running.";
