import type { Clock } from "../runtime/clock.js";

export interface Guest {
  readonly isHere: () => boolean;
  /** Its caller is to find another node, and is served until it has. */
  readonly askToLeave: () => void;
  readonly end: () => void;
}

/** How many callers may be moving to other nodes at once. The window shrinks while those are slow to accept them. */
const MOST_LEAVING = 100;
const LEAST_LEAVING = 10;
const SLOW_MS = 300;
const STEP_MS = 50;
/** A caller that stays for longer does not know the request, or has nowhere to go. */
const PATIENCE_MS = 3000;
/** The longest that this may take. If a supervisor kills the node sooner, the remaining streams just end sooner. */
const LONGEST_MS = 170_000;

/**
 * Ends the streams of a node that is stopping. If there are few, they are simply ended. Many are asked to leave a few
 * at a time, so that they move as fast as the other nodes can accept them. Once none leaves any more, the rest are
 * ended.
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
