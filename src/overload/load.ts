import { easesLoad } from "../protocol/commands.js";
import type { Refusal } from "../protocol/errors.js";

/** What frees a lock or keeps one alive has room of its own, which no flood of acquires can take. */
const EXTRA_ROOM = 8;

export const OVERLOADED: Refusal = {
  code: "limit",
  message: "This node is at its limit of commands in flight. Try again shortly.",
  reason: "overloaded",
};

/** Counts the commands that have been taken on and are not done, against a bound on their number and their bytes. */
export class Load {
  commands = 0;
  readonly #most: { readonly commands: number; readonly bytes: number };
  #bytes = 0;

  constructor(most: { readonly commands: number; readonly bytes: number }) {
    this.#most = most;
  }

  hasRoomFor(command: string): boolean {
    const room = easesLoad(command) ? EXTRA_ROOM : 1;
    return this.commands < room * this.#most.commands && this.#bytes < room * this.#most.bytes;
  }

  add(bytes: number, commands = 1): void {
    this.commands += commands;
    this.#bytes += bytes;
  }

  remove(bytes: number, commands = 1): void {
    this.add(-bytes, -commands);
  }

  clear(): void {
    this.commands = this.#bytes = 0;
  }
}
