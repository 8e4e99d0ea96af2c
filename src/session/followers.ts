import type { Standing } from "../protocol/replies.js";
import { BusyMap } from "../runtime/busy-map.js";

/** A waiter or a grant that wants news of its token. */
export interface Follower {
  standingChanged(standing: Standing): void;
}

/**
 * Who follows each token. A token can have several: a request that is repeated under its idempotency key while the first
 * still waits, or a grant that is resumed by a client that holds it. That is rare, so a lone follower takes no array.
 */
export class Followers {
  private readonly byToken = new BusyMap<string, Follower | Follower[]>();

  get isEmpty(): boolean {
    return this.byToken.size === 0;
  }

  tokens(): Iterable<string> {
    return this.byToken.keys();
  }

  all(): Follower[] {
    return [...this.byToken.values()].flat();
  }

  /** Later changes do not alter the list, so it is safe to walk while its followers leave. */
  of(token: string): readonly Follower[] {
    const present = this.byToken.get(token);
    if (!present) return NOBODY;
    return Array.isArray(present) ? present : [present];
  }

  add(token: string, follower: Follower): void {
    const present = this.of(token);
    if (!present.includes(follower)) this.byToken.set(token, present.length > 0 ? [...present, follower] : follower);
  }

  delete(token: string, follower: Follower): void {
    const present = this.byToken.get(token);
    const others = Array.isArray(present) ? present.filter((other) => other !== follower) : undefined;
    if (present === follower || others?.length === 0) this.byToken.delete(token);
    else if (others) this.byToken.set(token, others);
  }

  tell(standing: Standing): void {
    for (const follower of this.of(standing.token)) follower.standingChanged(standing);
  }

  clear(): void {
    this.byToken.clear();
  }
}

const NOBODY: readonly Follower[] = [];
