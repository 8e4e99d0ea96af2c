// Node 20's `AbortSignal.any` and `AbortSignal.timeout` can be collected before they fire, so signals are joined here.
import { systemClock } from "../protocol/clock.js";

type Signals = readonly (AbortSignal | undefined)[];

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener on a signal serves any number of calls; Node warns of a leak past ten. Returns a function that cancels. */
export function onAbort(signals: Signals, listener: () => void): () => void {
  const sets = signals.flatMap((signal) => (signal ? listenersOf(signal).add(listener) : []));
  return () => sets.forEach((set) => set.delete(listener));
}

function listenersOf(signal: AbortSignal): Set<() => void> {
  const known = listeners.get(signal);
  if (known) return known;
  const set = new Set<() => void>();
  listeners.set(signal, set);
  signal.addEventListener("abort", () => set.forEach((listener) => listener()), { once: true });
  return set;
}

/** Runs a call with a signal that aborts when any of `signals` does. */
export async function underSignals<Result>(
  signals: Signals,
  call: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  for (const source of signals) source?.throwIfAborted();
  const joined = new AbortController();
  const abort = (): void => joined.abort(signals.find((source) => source?.aborted)?.reason);
  const stopListening = onAbort(signals, abort);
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
    const stopListening = onAbort(signals, finish);
  });
}
