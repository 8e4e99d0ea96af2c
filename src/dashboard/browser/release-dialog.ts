// A forced release, after the admin has seen whose grants it will end.
import type { LockDetail } from "../../protocol/replies.js";
import { api, asFailure, type Failure } from "./api.js";
import { byId, type Child, html, patch } from "./dom.js";
import { formatCount } from "./format.js";
import { notice } from "./parts.js";
import { ownerText, userText } from "./user-text.js";

const MOST_LISTED = 5;

export class ReleaseDialog {
  readonly #onDone: (message: Child) => void;
  readonly #dialog = byId("release", HTMLDialogElement);
  readonly #confirm = byId("release-confirm", HTMLButtonElement);
  readonly #problem = byId("release-problem", HTMLElement);
  /** What the admin is being asked about. It does not follow the page's refreshes. */
  #lock: LockDetail | undefined;
  #isBusy = false;

  constructor(onDone: (message: Child) => void) {
    this.#onDone = onDone;
    this.#confirm.addEventListener("click", () => void this.#submit());
  }

  open(lock: LockDetail): void {
    this.#ask(lock);
    patch(this.#problem);
    this.#dialog.showModal();
  }

  /** Clears a refusal, which no longer applies once the viewer has another key. */
  forgetRefusal(): void {
    patch(this.#problem);
    if (this.#dialog.open) byId("release-cancel", HTMLButtonElement).focus();
  }

  #ask(lock: LockDetail): void {
    this.#lock = lock;
    const listed = lock.holders.slice(0, MOST_LISTED);
    const items = listed.map(({ owner, fence }) =>
      html("li", {}, ownerText(owner), html("small", {}, ` fence ${fence}`)),
    );
    const others = lock.holder_count - listed.length;
    const isAtomic = lock.holders.some(({ names }) => names.length > 1);
    const [next] = lock.waiters;
    patch(byId("release-title", HTMLElement), "Force the release of ", userText(lock.name), "?");
    patch(
      byId("release-effect", HTMLElement),
      html("p", {}, `This ends ${lock.holder_count === 1 ? "the grant" : "every grant"} at once:`),
      html("ul", {}, items, others > 0 && html("li", {}, `and ${formatCount(others)} more`)),
      isAtomic && html("p", {}, "A grant of several locks loses all of them."),
      next && html("p", {}, ownerText(next.owner), " is next in the queue."),
    );
  }

  async #submit(): Promise<void> {
    if (this.#isBusy || !this.#lock) return;
    this.#setBusy(true);
    patch(this.#problem);
    try {
      await this.#release(this.#lock);
    } catch (error) {
      this.#refuse(asFailure(error));
    } finally {
      this.#setBusy(false);
    }
  }

  async #release(asked: LockDetail): Promise<void> {
    const { name } = asked;
    // The page may be stale, so check that no grant was made since the admin looked. Every new grant raises the fence.
    const current = await api.command("show", { name, limit: MOST_LISTED });
    if (!this.#dialog.open || this.#lock !== asked) return;
    if (current.holder_count > 0 && current.context.fence !== asked.context.fence) {
      this.#ask(current);
      const advice = "Nothing was released. Confirm again to end the grants now listed.";
      return patch(this.#problem, notice("warn", "The lock has changed hands.", advice));
    }
    const released = current.holder_count > 0 && (await api.command("release", { name, force: true })).released;
    this.#dialog.close();
    this.#onDone(released ? ["Released ", userText(name), "."] : [userText(name), " was already free."]);
  }

  #refuse({ code, message }: Failure): void {
    const title = code === "denied" ? "Access denied." : "The release was not confirmed.";
    const signIn = code === "denied" && html("button", { type: "button", "data-action": "sign-in" }, "Use a key");
    const text = [html("strong", {}, title), " ", userText(message)];
    if (this.#dialog.open) patch(this.#problem, html("p", { class: "notice bad" }, text, signIn));
    else this.#onDone(text);
  }

  #setBusy(isBusy: boolean): void {
    this.#isBusy = isBusy;
    // Not `disabled`, which would take the focus away.
    this.#confirm.setAttribute("aria-disabled", String(isBusy));
  }
}
