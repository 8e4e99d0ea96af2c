/** Each command gets this many steps whatever the others have spent, so a release always serves a few waiters. */
const STEPS_PER_COMMAND = 8;
/** Work of up to this many steps is the last to be put off. It covers an acquire of the most names. */
const LIGHT_STEPS = 128;
/**
 * Heavier commands are still started until an entry has overspent by this many slices, which is about 100 ms of work. A
 * node can pause between commands, so this bounds the delay of the next entry, not how long the event loop is blocked.
 */
const OVERDRAFT_SLICES = 48;
/** Past this overdraft, light commands are put off too: many of them add up, and so do abandoned searches. */
const LIGHT_OVERDRAFT_SLICES = 64;

/**
 * How much work the entry that is being applied may still do. A step is about the work of granting or ending one
 * ticket on one lock. It is counted rather than timed, so every replica stops at the same place. It starts afresh with
 * each entry, and so is not stored. Under version 1 of the rules it has no end.
 */
export class Allowance {
  /** The total of all steps ever spent. A node uses it to decide when to pause, and no rule reads it. */
  spent = 0;
  #slice = Infinity;
  /** Negative once the commands so far have done more than their share. */
  #credit = Infinity;
  #ownSteps = 0;
  /** The most that the present command may take, if it cannot be done in slices. */
  #mostAtOnce = Infinity;

  /** Starts a part of the entry, which may take so many steps. */
  beginSlice(steps: number): void {
    this.#slice = this.#credit = steps;
    this.#ownSteps = 0;
    this.#mostAtOnce = Infinity;
  }

  beginCommand(): void {
    if (this.#credit > -OVERDRAFT_SLICES * this.#slice) this.#mostAtOnce = Infinity;
    else this.#mostAtOnce = this.#credit > -LIGHT_OVERDRAFT_SLICES * this.#slice ? LIGHT_STEPS : STEPS_PER_COMMAND;
    this.#ownSteps = Math.min(STEPS_PER_COMMAND, this.#slice);
    this.#credit += this.#ownSteps;
  }

  get hasSteps(): boolean {
    return this.#credit > 0 || this.#ownSteps > 0;
  }

  /** Whether a command that cannot be done in slices, and takes so many steps, has to wait for a later entry. */
  putsOff(steps: number): boolean {
    return steps > this.#mostAtOnce;
  }

  spend(steps: number): void {
    this.spent += steps;
    this.#credit -= steps;
    this.#ownSteps -= steps;
  }
}

/** Listing a slot, or looking at an item without changing it, is far less work than a step. */
const SLOTS_PER_STEP = 128;
export const LOOK = 1 / 8;

export function stepsOfTicket(lockCount: number, resources: number): number {
  return lockCount * (1 + Math.floor(resources / SLOTS_PER_STEP));
}
