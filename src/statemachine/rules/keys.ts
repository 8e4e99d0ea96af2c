// The outcomes that are remembered by idempotency key.
import { KEY_BYTES, outcomeBytes } from "../costs.js";
import type { KeyedOutcome } from "../model.js";
import type { State } from "../state.js";

export function addKey(state: State, keyed: KeyedOutcome): void {
  const { keys, newKeys } = state.changes;
  // If a checkpoint held this key, its removal would still be among the changes.
  if (!keys.has(keyed.key)) newKeys.add(keyed.key);
  keys.add(keyed.key);
  linkKey(state, keyed);
}

/** Enters it in the tables without marking it as changed, which is all that loading a checkpoint needs. */
export function linkKey(state: State, keyed: KeyedOutcome): void {
  state.keys.set(keyed.key, keyed);
  state.keyTimers.schedule(keyed, keyed.dueAt);
  state.bytes += KEY_BYTES + outcomeBytes(keyed.outcome);
}

export function removeKey(state: State, keyed: KeyedOutcome): void {
  state.keys.delete(keyed.key);
  state.keyTimers.remove(keyed);
  state.bytes -= KEY_BYTES + outcomeBytes(keyed.outcome);
  state.changes.keys.add(keyed.key);
}
