import { WATCH_KEYS } from "../protocol/commands.js";
import { CleatError, hasCode } from "../protocol/errors.js";
import { UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { LockEvent } from "../protocol/replies.js";
import { validate } from "../protocol/validate.js";
import { onAbort } from "../runtime/abort.js";
import type { ClusterGuard } from "./cluster-guard.js";
import type { ConnectionParts } from "./connection.js";
import type { WatchOptions } from "./types.js";
import { WrongEndpointError, WrongEndpoints } from "./wrong-endpoints.js";

/** A node that hears a leader gives a sign of life every second. */
const SILENCE_MS = 2500;
const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 800;

export interface WatchParts extends Omit<ConnectionParts, "ttlMs"> {
  readonly guard: ClusterGuard;
}

/** Ends quietly when either signal aborts. Once it has begun, it rides out any outage. */
export async function* watchEvents(
  { transport, clock, guard, random, order }: WatchParts,
  firstEndpoint: string,
  { signal, ...keys }: WatchOptions,
  closing: AbortSignal,
): AsyncIterableIterator<LockEvent> {
  const request = validate("watch", WATCH_KEYS, keys);
  const giveUpAt = clock.now() + UNAVAILABLE_AFTER_MS;
  const wrongEndpoints = new WrongEndpoints(order.length);
  let [hasBegun, failures, moves] = [false, 0, guard.moves];
  for (let turn = order.indexOf(firstEndpoint); !signal?.aborted && !closing.aborted; turn += 1) {
    const endpoint = order[turn % order.length] ?? "";
    // Event numbers mean nothing in another cluster. Asking for one beyond the node's newest makes it report a gap.
    if (moves !== guard.moves && request.after !== undefined) request.after = Number.MAX_SAFE_INTEGER;
    moves = guard.moves;
    const attempt = new AbortController();
    const stop = (): void => attempt.abort();
    const giveUpOnConnection = (): void => {
      transport.forget(endpoint);
      stop();
    };
    const allowSilence = (): (() => void) =>
      clock.after(hasBegun ? SILENCE_MS : Math.min(SILENCE_MS, giveUpAt - clock.now()), giveUpOnConnection);
    const listeners = [onAbort(signal, stop), onAbort(closing, stop)];
    let cancelTimer = allowSilence();
    try {
      for await (const events of transport.watch(endpoint, request, attempt.signal)) {
        cancelTimer();
        failures = 0;
        wrongEndpoints.reached();
        for (const event of events) {
          if (attempt.signal.aborted) break;
          request.after = event.seq;
          if (event.type !== "ready" || !hasBegun) yield event;
          hasBegun = true;
        }
        cancelTimer = allowSilence();
      }
    } catch (error) {
      if (moves !== guard.moves) wrongEndpoints.reached();
      const isPassing = hasCode(error, "unavailable") || (hasBegun && hasCode(error, "limit"));
      const refusal = wrongEndpoints.refusalFor(endpoint, error);
      const isFinal = refusal ?? !(isPassing || error instanceof WrongEndpointError);
      if (isFinal && !attempt.signal.aborted) throw refusal ?? error;
    } finally {
      cancelTimer();
      stop();
      for (const cancel of listeners) cancel();
    }
    if (signal?.aborted || closing.aborted) return;
    if (!hasBegun && clock.now() >= giveUpAt) {
      const endpoints = transport.endpoints.join(", ");
      throw new CleatError("unavailable", `The cluster is unavailable: no majority answered at ${endpoints}.`);
    }
    const retryMs = Math.min(FIRST_RETRY_MS * 2 ** Math.floor(failures++ / order.length), LONGEST_RETRY_MS);
    await new Promise<void>((resolve) => clock.after(retryMs * (0.5 + random() / 2), resolve));
  }
}
