import { createHash } from "node:crypto";
import { REQUEST_LIMITS } from "../../protocol/limits.js";

const fits = (text: string): boolean => Buffer.byteLength(text) <= REQUEST_LIMITS.textBytes;

const digestOf = (name: string): string => `-${createHash("sha256").update(name, "utf16le").digest("hex")}`;

/**
 * Any string is a Web Lock's name, but not a Cleat lock's. One that is empty, ill-formed or too long goes by its
 * digest, after a hyphen: the specification reserves those names, so no request can collide with one.
 */
export class Names {
  /** The names that this manager is using under a digest. */
  readonly #inUse = new Map<string, { name: string; requests: number }>();

  constructor(readonly prefix: string) {}

  /** The note lets other machines' queries recover the name. Call `done` when the request is over. */
  use(name: string): { stored: string; note?: string; done: () => void } {
    if (name !== "" && name.isWellFormed() && fits(this.prefix + name)) {
      return { stored: this.prefix + name, done: () => undefined };
    }
    const stored = this.prefix + digestOf(name);
    const entry = this.#inUse.get(stored) ?? { name, requests: 0 };
    this.#inUse.set(stored, entry);
    entry.requests += 1;
    const note = JSON.stringify(name);
    const done = (): void => {
      entry.requests -= 1;
      if (entry.requests === 0) this.#inUse.delete(stored);
    };
    return { stored, note: fits(note) ? note : undefined, done };
  }

  original(stored: string, note: string): string {
    const bare = stored.slice(this.prefix.length);
    if (!bare.startsWith("-")) return bare;
    return this.#inUse.get(stored)?.name ?? nameInNote(note, bare) ?? bare;
  }
}

function nameInNote(note: string, digest: string): string | undefined {
  try {
    const name: unknown = JSON.parse(note);
    return typeof name === "string" && digestOf(name) === digest ? name : undefined;
  } catch {
    // Another interface may use such a name, with any note.
    return undefined;
  }
}
