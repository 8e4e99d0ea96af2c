// An input whose text is a part of the page's address.
import { currentPlace, linkTo } from "./place.js";

const TYPING_PAUSE_MS = 120;

type SearchKey = "search" | "owner" | "name";

export class SearchBox {
  readonly #input: HTMLInputElement;
  readonly #key: SearchKey;

  constructor(input: HTMLInputElement, key: SearchKey, onPause: () => void) {
    this.#input = input;
    this.#key = key;
    let timer: number | undefined;
    input.addEventListener("input", () => {
      history.replaceState(null, "", linkTo({ [key]: input.value }));
      clearTimeout(timer);
      timer = setTimeout(onPause, TYPING_PAUSE_MS);
    });
  }

  followAddress(): void {
    const text = currentPlace()[this.#key];
    if (this.#input.value !== text) this.#input.value = text;
  }
}
