// Undoes an acquire by its idempotency key, for a caller that has not been told the token.
import type { CommandOf } from "../commands.js";
import { KEY_BYTES, outcomeBytes } from "../costs.js";
import type { Outcome } from "../model.js";
import { KEY_REUSED, overLimit, refuse, type Refused, UNCHANGED } from "../refusals.js";
import type { State } from "../state.js";
import { makeRoom } from "./budget.js";
import { cancel } from "./holding.js";
import { addKey, removeKey } from "./keys.js";

const CANCELLED = refuse("lost", "The acquire was cancelled.");

/** From now on the key answers that its acquire was cancelled, which also stops a copy that is still on its way. */
export function cancelKeyed(state: State, command: CommandOf<"cancel_keyed">): Outcome {
  const { acquire_key: key, acquire_fingerprint: fingerprint } = command;
  const earlier = state.keys.get(key);
  // The key of another command may lead to someone else's grant, as that of `update_claim` does.
  const refusal = earlier ? earlier.fingerprint !== fingerprint && KEY_REUSED : makeRoomForKey(state);
  if (refusal) return refusal;
  const token = earlier && !earlier.outcome.error ? earlier.outcome.token : undefined;
  const outcome = token === undefined ? UNCHANGED : cancel(state, { token });
  if (earlier) removeKey(state, earlier);
  const dueAt = state.now + state.limits.replyRetentionMs;
  addKey(state, { key, fingerprint, outcome: CANCELLED, dueAt, heapIndex: -1 });
  return outcome;
}

function makeRoomForKey(state: State): Refused | undefined {
  const { idempotencyKeys } = state.limits;
  if (state.keys.size >= idempotencyKeys) return overLimit("idempotency keys", idempotencyKeys);
  return makeRoom(state, KEY_BYTES + outcomeBytes(CANCELLED));
}
