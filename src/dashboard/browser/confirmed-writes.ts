// The writes of one dialog. Each takes effect once, however often it is confirmed, and a repeat learns its true outcome.
import { api, asFailure, type PageReplies, type PageWrite, type SentKeys } from "./api.js";

export class ConfirmedWrites {
  /** The idempotency key of each request that may or may not have taken effect. */
  readonly #unanswered = new Map<string, string>();
  readonly #replies = new Map<string, unknown>();

  get isInDoubt(): boolean {
    return this.#unanswered.size > 0;
  }

  /** Whether anything has taken effect, or may have. A repeat must then be the very same request. */
  get hasBegun(): boolean {
    return this.isInDoubt || this.#replies.size > 0;
  }

  async send<Name extends PageWrite>(command: Name, keys: SentKeys): Promise<PageReplies[Name]> {
    const request = JSON.stringify([command, keys]);
    if (this.#replies.has(request)) return this.#replies.get(request) as PageReplies[Name];
    const key = this.#unanswered.get(request) ?? newKey();
    try {
      const reply = await api.write(command, keys, key);
      this.#unanswered.delete(request);
      this.#replies.set(request, reply);
      return reply;
    } catch (error) {
      // Any other refusal means that this attempt did nothing. It says nothing of an earlier one, whose key stays.
      const { code } = asFailure(error);
      if (code === "no_answer" || code === "unavailable") this.#unanswered.set(request, key);
      throw error;
    }
  }
}

/** Not `crypto.randomUUID`, which browsers leave out on plain HTTP beyond localhost. */
function newKey(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
}
