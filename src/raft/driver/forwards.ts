/** How much is held. Followers retry whatever is dropped. */
const MAX_HELD_BYTES = 16 << 20;

/** Holds forwarded data for a new leader. Followers forward as soon as they hear of it, before it can propose. */
export class Forwards {
  #held: Uint8Array[] = [];
  #heldBytes = 0;

  hold(data: Uint8Array): void {
    if (this.#heldBytes > MAX_HELD_BYTES) return;
    this.#heldBytes += data.length;
    this.#held.push(data);
  }

  take(): Uint8Array[] {
    this.#heldBytes = 0;
    return this.#held.splice(0);
  }
}
