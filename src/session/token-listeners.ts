import type { TokenState } from "../protocol/replies.js";
import { BusyMap } from "../runtime/busy-map.js";

/** A waiter or a grant that wants news of its token. */
export interface TokenListener {
  tokenChanged(tokenState: TokenState): void;
}

/**
 * Who follows each token. A token can have several: a request that is repeated under its idempotency key while the first
 * still waits, or a grant that is resumed by a client that holds it. That is rare, so a lone listener takes no array.
 */
export class TokenListeners {
  readonly #byToken = new BusyMap<string, TokenListener | TokenListener[]>();

  get isEmpty(): boolean {
    return this.#byToken.size === 0;
  }

  tokens(): Iterable<string> {
    return this.#byToken.keys();
  }

  all(): TokenListener[] {
    return [...this.#byToken.values()].flat();
  }

  /** Later changes do not alter the list, so it is safe to walk while its listeners leave. */
  of(token: string): readonly TokenListener[] {
    const present = this.#byToken.get(token);
    if (!present) return NOBODY;
    return Array.isArray(present) ? present : [present];
  }

  add(token: string, listener: TokenListener): void {
    const present = this.of(token);
    if (!present.includes(listener)) this.#byToken.set(token, present.length > 0 ? [...present, listener] : listener);
  }

  delete(token: string, listener: TokenListener): void {
    const present = this.#byToken.get(token);
    const others = Array.isArray(present) ? present.filter((other) => other !== listener) : undefined;
    if (present === listener || others?.length === 0) this.#byToken.delete(token);
    else if (others) this.#byToken.set(token, others);
  }

  tell(tokenState: TokenState): void {
    for (const listener of this.of(tokenState.token)) listener.tokenChanged(tokenState);
  }

  clear(): void {
    this.#byToken.clear();
  }
}

const NOBODY: readonly TokenListener[] = [];
