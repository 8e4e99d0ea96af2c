// Node 20's `AbortSignal.any` and `AbortSignal.timeout` can be collected before they fire, so signals are joined here.
import { onAbort } from "../runtime/abort.js";
import { systemClock } from "../runtime/clock.js";

type Signals = readonly (AbortSignal | undefined)[];

/** Calls back when any of the signals aborts. Returns a function that cancels. */
function onAnyAbort(signals: Signals, listener: () => void): () => void {
  const cancels = signals.map((signal) => onAbort(signal, listener));
  return () => cancels.forEach((cancel) => cancel());
}

/** Runs a call with a signal that aborts when any of `signals` does. */
export async function underSignals<Result>(
  signals: Signals,
  call: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  for (const source of signals) source?.throwIfAborted();
  const joined = new AbortController();
  const abort = (): void => joined.abort(signals.find((source) => source?.aborted)?.reason);
  const stopListening = onAnyAbort(signals, abort);
  try {
    return await call(joined.signal);
  } finally {
    stopListening();
  }
}

/** Rejects with `late()` on time, however long the aborted call then takes to tidy up. */
export function withTimeLimit<Result>(
  { limitMs, late, signal }: { limitMs: number; late: () => Error; signal: AbortSignal | undefined },
  call: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const limit = new AbortController();
    const cancelTimer = systemClock.after(limitMs, () => {
      const error = late();
      reject(error);
      limit.abort(error);
    });
    void underSignals([signal, limit.signal], call).then(resolve, reject).finally(cancelTimer);
  });
}

/** Resolves after the delay, or as soon as one of the signals has aborted. */
export function pause(delayMs: number, ...signals: Signals): Promise<void> {
  return new Promise((resolve) => {
    if (signals.some((signal) => signal?.aborted)) return resolve();
    const finish = (): void => {
      cancelTimer();
      stopListening();
      resolve();
    };
    const cancelTimer = systemClock.after(delayMs, finish);
    const stopListening = onAnyAbort(signals, finish);
  });
}
