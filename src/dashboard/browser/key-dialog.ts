// Lets the viewer present a key to a node that has an access policy.
import { api } from "./api.js";
import { type Credential, fromKey, fromToken } from "./credentials.js";
import { byId, html, patch } from "./dom.js";
import { userText } from "./user-text.js";

/** Far more than any key, so that a wrong choice of file is not read into memory. */
const LARGEST_KEY_BYTES = 64 * 1024;

export class KeyDialog {
  readonly #onChange: (message: string) => void;
  readonly #dialog = byId("key", HTMLDialogElement);
  readonly #form = byId("key-form", HTMLFormElement);
  readonly #problem = byId("key-problem", HTMLElement);
  #expiryTimer: number | undefined;

  constructor(onChange: (message: string) => void) {
    this.#onChange = onChange;
    const file = byId("key-file", HTMLInputElement);
    file.addEventListener("change", () => {
      const [chosen] = file.files ?? [];
      if (chosen) void this.#present(() => this.#readKey(chosen)).finally(() => (file.value = ""));
    });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      void this.#present(() => fromToken(byId("key-token", HTMLInputElement).value));
    });
    this.#dialog.addEventListener("close", () => this.#form.reset());
  }

  open(): void {
    patch(this.#problem);
    this.#dialog.showModal();
  }

  forget(): void {
    this.#use(undefined, "The key is forgotten.");
  }

  async #readKey(file: File): Promise<Credential> {
    const { cluster_id: clusterId } = await api.status();
    if (clusterId === null) throw new Error("This node has not joined a cluster yet.");
    return fromKey(new Uint8Array(await file.slice(0, LARGEST_KEY_BYTES).arrayBuffer()), clusterId);
  }

  async #present(make: () => Credential | Promise<Credential>): Promise<void> {
    try {
      const credential = await make();
      const problem = await api.problemWith(credential);
      if (problem !== null) throw new Error(`The signed token ${problem}.`);
      this.#dialog.close();
      this.#use(credential, "The key is accepted.");
    } catch (error) {
      patch(this.#problem, html("p", { class: "notice bad" }, userText((error as Error).message)));
    }
  }

  #use(credential: Credential | undefined, message: string): void {
    api.credential = credential;
    const button = byId("key-button", HTMLButtonElement);
    button.dataset.action = credential ? "sign-out" : "sign-in";
    button.textContent = credential ? "Forget key" : "Use a key";
    clearTimeout(this.#expiryTimer);
    const leftMs = (credential?.expiresAtMs ?? Infinity) - api.now();
    if (leftMs !== Infinity)
      this.#expiryTimer = setTimeout(() => this.#use(undefined, "Your token has expired."), leftMs);
    this.#onChange(message);
  }
}
