/** What followers may forward to a leader that cannot propose yet. They retry whatever is dropped. */
const MAX_HELD_BYTES = 16 << 20;

/** Followers forward as soon as they hear of a leader, which is a round trip before it can propose. */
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
