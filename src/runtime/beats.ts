import type { Clock } from "./clock.js";

interface Beat {
  readonly callbacks: Set<() => void>;
  readonly cancel: () => void;
}

const beatsByClock = new WeakMap<Clock, Map<number, Beat>>();

/**
 * Calls back at a time that many others are likely to ask for, with one background timer for them all. Returns a
 * function that cancels.
 */
export function onBeat(clock: Clock, time: number, callback: () => void): () => void {
  const beats = beatsByClock.get(clock) ?? new Map<number, Beat>();
  beatsByClock.set(clock, beats);
  const { callbacks, cancel } = beats.get(time) ?? startBeat(clock, beats, time);
  callbacks.add(callback);
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0 || beats.get(time)?.callbacks !== callbacks) return;
    beats.delete(time);
    cancel();
  };
}

function startBeat(clock: Clock, beats: Map<number, Beat>, time: number): Beat {
  const callbacks = new Set<() => void>();
  const ring = (): void => {
    beats.delete(time);
    const errors: unknown[] = [];
    for (const callback of callbacks) {
      try {
        callback();
      } catch (error) {
        errors.push(error);
      }
    }
    // As with timers of their own, one that throws does not silence the others.
    if (errors.length > 0) throw errors[0];
  };
  const beat = { callbacks, cancel: clock.after(Math.max(0, time - clock.now()), ring, { background: true }) };
  beats.set(time, beat);
  return beat;
}
