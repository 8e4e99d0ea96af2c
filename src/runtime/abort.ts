const listeners = new WeakMap<AbortSignal, { readonly callbacks: Set<() => void>; readonly dispatch: () => void }>();

/**
 * Calls back when the signal aborts, and returns a function that cancels. A signal gets one listener however many calls
 * share it, since Node warns of a leak at the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (!signal) return ignore;
  let shared = listeners.get(signal);
  if (!shared) {
    const callbacks = new Set<() => void>();
    listeners.set(signal, (shared = { callbacks, dispatch: () => callbacks.forEach((each) => each()) }));
  }
  const { callbacks, dispatch } = shared;
  const own = (): void => callback();
  if (callbacks.size === 0) signal.addEventListener("abort", dispatch);
  callbacks.add(own);
  return () => {
    if (callbacks.delete(own) && callbacks.size === 0) signal.removeEventListener("abort", dispatch);
  };
}

const ignore = (): void => undefined;
