import type { Clock } from "../runtime/clock.js";

export interface Guest {
  readonly isHere: () => boolean;
  /** Its caller is to find another node, and is served until it has. */
  readonly askToLeave: () => void;
  readonly end: () => void;
}

/** So many can dial the other nodes at once, and fewer while those are slow to let them in. */
const MOST_LEAVING = 100;
const LEAST_LEAVING = 10;
const SLOW_MS = 300;
const STEP_MS = 50;
/** A caller that stays for longer does not know the request, or has nowhere to go. */
const PATIENCE_MS = 3000;
/** A supervisor that kills the node sooner does those that are left no more harm than this would. */
const LONGEST_MS = 170_000;

/**
 * Ends the streams of a node that is stopping. A few are simply ended. A crowd is asked to leave a few at a time, and so
 * goes as fast as the other nodes can let it in, and no faster. Once nobody leaves any more, the rest are ended.
 */
export async function sendAway(clock: Pick<Clock, "now" | "after">, guests: readonly Guest[]): Promise<void> {
  const waiting = guests.length > MOST_LEAVING ? [...guests] : [];
  const askedAt = new Map<Guest, number>();
  let room = 2 * LEAST_LEAVING;
  const beganAt = clock.now();
  for (let now = beganAt, leftAt = now; now < Math.min(leftAt + PATIENCE_MS, beganAt + LONGEST_MS); now = clock.now()) {
    for (const [guest, at] of askedAt) {
      if (!guest.isHere()) {
        leftAt = now;
        room = now - at > SLOW_MS ? Math.max(room - 1, LEAST_LEAVING) : Math.min(room + 1, MOST_LEAVING);
      } else if (now >= at + PATIENCE_MS) guest.end();
      else continue;
      askedAt.delete(guest);
    }
    for (const guest of waiting.splice(0, Math.max(0, room - askedAt.size))) {
      askedAt.set(guest, now);
      if (guest.isHere()) guest.askToLeave();
    }
    if (askedAt.size === 0) break;
    await new Promise<void>((resolve) => clock.after(STEP_MS, resolve));
  }
  for (const guest of guests) if (guest.isHere()) guest.end();
}
