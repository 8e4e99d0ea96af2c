import type { Clock } from "../protocol/clock.js";
import { CleatError, hasCode } from "../protocol/errors.js";
import { UNAVAILABLE_AFTER_MS } from "../protocol/limits.js";
import type { LockEvent } from "../protocol/replies.js";
import { WATCH_REQUEST } from "../protocol/requests.js";
import { validate } from "../protocol/validate.js";
import type { Transport } from "./transport.js";
import type { WatchOptions } from "./types.js";

/** A node that hears a leader gives a sign of life every second. */
const SILENCE_MS = 2500;
const RETRY_MS = 50;

/** Ends quietly when either signal aborts. Once it has begun, it rides out any outage. */
export async function* watchEvents(
  { transport, clock }: { transport: Transport; clock: Clock },
  firstEndpoint: string,
  { signal, ...keys }: WatchOptions,
  closing: AbortSignal,
): AsyncIterableIterator<LockEvent> {
  const request = validate("watch", WATCH_REQUEST, keys);
  const { endpoints } = transport;
  const giveUpAt = clock.now() + UNAVAILABLE_AFTER_MS;
  let hasBegun = false;
  for (let turn = endpoints.indexOf(firstEndpoint); !signal?.aborted && !closing.aborted; turn += 1) {
    const attempt = new AbortController();
    const stop = (): void => attempt.abort();
    const allowSilence = (): (() => void) =>
      clock.after(hasBegun ? SILENCE_MS : Math.min(SILENCE_MS, giveUpAt - clock.now()), stop);
    for (const source of [signal, closing]) source?.addEventListener("abort", stop);
    let cancelTimer = allowSilence();
    try {
      for await (const events of transport.watch(endpoints[turn % endpoints.length] ?? "", request, attempt.signal)) {
        cancelTimer();
        for (const event of events) {
          if (attempt.signal.aborted) break;
          request.after = event.seq;
          if (event.type !== "ready" || !hasBegun) yield event;
          hasBegun = true;
        }
        cancelTimer = allowSilence();
      }
    } catch (error) {
      if (!attempt.signal.aborted && !hasCode(error, "unavailable") && !(hasBegun && hasCode(error, "limit")))
        throw error;
    } finally {
      cancelTimer();
      stop();
      for (const source of [signal, closing]) source?.removeEventListener("abort", stop);
    }
    if (signal?.aborted || closing.aborted) return;
    if (!hasBegun && clock.now() >= giveUpAt) {
      throw new CleatError(
        "unavailable",
        `The cluster is unavailable: no majority answered at ${endpoints.join(", ")}.`,
      );
    }
    await new Promise<void>((resolve) => clock.after(RETRY_MS, resolve));
  }
}
