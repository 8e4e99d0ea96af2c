import { createHash } from "node:crypto";
import type { StateChange, StateRecord } from "../../raft/application.js";
import type { Clock } from "../../runtime/clock.js";
import { recordInMemory, sizesOf } from "../../statemachine/saving.js";
import type { State } from "../../statemachine/state.js";

/** The digest works for this long, then rests as long. A commit takes several turns of the event loop, and each may wait for it. */
const SPELL_MS = 1;

/**
 * The digest of a state as it is at one index, made while the state moves on. Members compare the result, so its form
 * is part of version 2 of the rules.
 *
 * It walks the checkpoint of that index, in short spells. But callers are served from memory, so
 * each record that has not changed since is taken from there.
 */
export class Digest {
  /** How many records it has got through. */
  progress = 0;
  readonly #state: State;
  readonly #clock: Clock;
  readonly #hash = createHash("sha256");
  readonly #savedSince = new Set<string>();

  /** Call when the state is at the index. */
  constructor(state: State, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
    this.#hash.update(sizesOf(state).join(" "));
  }

  /** Call with all that is saved after the checkpoint, which the state then no longer counts as changed. */
  saving(changes: readonly StateChange[]): void {
    for (const [key] of changes) this.#savedSince.add(key);
  }

  /** Gives null if it is abandoned. */
  async of(checkpoint: AsyncIterable<readonly StateRecord[]>, isAbandoned: () => boolean): Promise<string | null> {
    let pauseAt = this.#clock.now() + SPELL_MS;
    for await (const records of checkpoint) {
      for (const [key, saved] of records) {
        if (this.progress % 16 === 0 && this.#clock.now() >= pauseAt) {
          await new Promise<void>((resolve) => this.#clock.after(SPELL_MS, resolve));
          pauseAt = this.#clock.now() + SPELL_MS;
        }
        if (isAbandoned()) return null;
        const value = recordInMemory(this.#state, key, saved, this.#savedSince) ?? saved;
        this.#hash.update(`${key.length} ${value.length} ${key}`).update(value);
        // A member whose disk alone is wrong would differ from its next start on.
        if (Buffer.compare(value, saved) !== 0) this.#hash.update(saved);
        this.progress += 1;
      }
    }
    return this.#hash.digest("hex").slice(0, 32);
  }
}
