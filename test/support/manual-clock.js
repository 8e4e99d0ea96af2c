/** A clock that moves only when it is told to. */
export function manualClock() {
  let now = 0;
  const timers = new Set();
  const next = () => [...timers].reduce((first, other) => (first?.at <= other.at ? first : other), undefined);
  return {
    timers,
    now: () => now,
    after(delayMs, callback) {
      const timer = { at: now + delayMs, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    fireNext() {
      const timer = next();
      timers.delete(timer);
      now = timer.at;
      timer.callback();
    },
    advance(ms) {
      const until = now + ms;
      while (next()?.at <= until) this.fireNext();
      now = until;
    },
  };
}
