// Asks an admin to confirm an action, carries it out, and says truly what came of it.
import { type ActionField, type ActionOutcome, type ConfirmableAction, UNTIL_UPGRADED } from "./admin-action.js";
import { asFailure, Failure } from "./api.js";
import { ConfirmedWrites } from "./confirmed-writes.js";
import { byId, type Child, html, patch } from "./dom.js";
import { nodeState } from "./node-state.js";
import { keyButton, notice } from "./parts.js";
import { userText } from "./user-text.js";

/** What the admin is being asked about. It does not follow the page's refreshes. */
interface PendingAction {
  readonly action: ConfirmableAction;
  readonly writes: ConfirmedWrites;
  isBusy: boolean;
}

export class ActionDialog {
  readonly #onDone: (message: Child) => void;
  readonly #dialog = byId("action", HTMLDialogElement);
  readonly #fields = byId("action-fields", HTMLElement);
  readonly #problem = byId("action-problem", HTMLElement);
  readonly #cancel = byId("action-cancel", HTMLButtonElement);
  readonly #confirm = byId("action-confirm", HTMLButtonElement);
  #pending: PendingAction | undefined;

  constructor(onDone: (message: Child) => void) {
    this.#onDone = onDone;
    byId("action-form", HTMLFormElement).addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#pending && !this.#confirm.hidden) void this.#submit(this.#pending);
    });
    // The second half of a double click would confirm whatever the first half had brought up.
    this.#confirm.addEventListener("click", (event) => {
      if (event.detail > 1) event.preventDefault();
    });
  }

  open(action: ConfirmableAction): void {
    // New inputs, so that nothing typed for another action is carried over.
    this.#fields.replaceChildren();
    this.#ask(action);
    this.#dialog.showModal();
    this.#fields.querySelector<HTMLElement>(":required")?.focus();
  }

  /** Clears a refusal, which no longer applies once the viewer has another key. */
  forgetRefusal(): void {
    if (!this.#dialog.open || this.#confirm.hidden) return;
    if (!this.#pending?.writes.isInDoubt) patch(this.#problem);
    this.#cancel.focus();
  }

  #ask(action: ConfirmableAction): void {
    this.#pending = { action, writes: new ConfirmedWrites(), isBusy: false };
    const advice = nodeState.isAtVersion1 ? action.atVersion1 : undefined;
    patch(byId("action-title", HTMLElement), action.title);
    patch(byId("action-effect", HTMLElement), !advice && action.effect);
    patch(this.#fields, !advice && action.fields.map(fieldView));
    patch(this.#problem, advice && notice("warn", "This needs an upgrade.", `${UNTIL_UPGRADED} ${advice}`));
    this.#confirm.hidden = advice !== undefined;
    this.#showProgress(this.#pending);
  }

  async #submit(pending: PendingAction): Promise<void> {
    if (pending.isBusy) return;
    const filled = this.#inputs().filter(({ value }) => value !== "");
    const values = Object.fromEntries(filled.map(({ name, value }) => [name, value]));
    const isCancelled = (): boolean => !this.#dialog.open || this.#pending !== pending;
    pending.isBusy = true;
    this.#showProgress(pending);
    patch(this.#problem);
    const outcome = await pending.action.perform({ values, writes: pending.writes, isCancelled }).catch(asFailure);
    pending.isBusy = false;
    if (isCancelled()) return this.#onDone(outcome instanceof Failure ? refusal(outcome, pending) : outcome.message);
    this.#showProgress(pending);
    this.#conclude(outcome, pending);
  }

  #conclude(outcome: ActionOutcome | Failure, pending: PendingAction): void {
    if (outcome instanceof Failure) {
      const advice = pending.writes.isInDoubt && " Try again to find out. It will not be done twice.";
      const text = [refusal(outcome, pending), advice, outcome.code === "denied" && keyButton()];
      patch(this.#problem, html("p", { class: "notice bad" }, text));
    } else if (outcome.kind === "changed") {
      this.#ask(outcome.instead);
      patch(this.#problem, html("p", { class: "notice warn" }, outcome.message));
      // A second Enter was meant for the question before, and must not answer this one.
      this.#cancel.focus();
    } else {
      this.#dialog.close();
      this.#onDone(outcome.message);
    }
  }

  #showProgress({ action, writes, isBusy }: PendingAction): void {
    this.#confirm.textContent = writes.isInDoubt ? "Try again" : action.verb;
    // Closing the dialog does not take back what has been sent.
    this.#cancel.textContent = writes.hasBegun ? "Close" : "Cancel";
    // Not `disabled`, which would take the focus away.
    this.#confirm.setAttribute("aria-disabled", String(isBusy));
    for (const input of this.#inputs()) input.readOnly = isBusy || writes.hasBegun;
  }

  #inputs(): HTMLInputElement[] {
    return [...this.#fields.querySelectorAll("input")];
  }
}

function fieldView({ key, label, hint, input }: ActionField): Element {
  const id = `action-${key}`;
  return html(
    "div",
    { "data-key": key },
    html("label", { for: id }, label),
    html("input", { id, name: key, autocomplete: "off", "aria-describedby": hint && `${id}-hint`, ...input }),
    hint && html("p", { id: `${id}-hint`, class: "hint" }, hint),
  );
}

function refusal(failure: Failure, { writes }: PendingAction): Child {
  return [html("strong", {}, refusalTitle(failure, writes)), " ", userText(failure.message)];
}

function refusalTitle({ code, reason }: Failure, writes: ConfirmedWrites): string {
  if (writes.isInDoubt) return "It may or may not have taken effect.";
  if (writes.hasBegun) return "Only a part of it was done.";
  if (reason === "needs_upgrade") return "This needs an upgrade.";
  return code === "denied" ? "Access denied." : "Nothing was changed.";
}
