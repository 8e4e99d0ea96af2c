// Puts the page together, and routes its clicks, keys and address to the panels.
import { ClusterPanel } from "./cluster-panel.js";
import { byId, type Child, patch } from "./dom.js";
import { KeyDialog } from "./key-dialog.js";
import { ListPanel } from "./list-panel.js";
import { LockPanel } from "./lock-panel.js";
import { currentPlace, linkTo } from "./place.js";
import { ReleaseDialog } from "./release-dialog.js";

const TOAST_MS = 6000;

new ClusterPanel();
const list = new ListPanel();
const detail = new LockPanel();
const release = new ReleaseDialog(announce);
const key = new KeyDialog((message) => {
  release.forgetRefusal();
  announce(message);
});

let toastTimer: number | undefined;
let openLock = currentPlace().lock;

function refresh(): void {
  list.refresh();
  detail.refresh();
}

/** Tells of a change that the viewer made, and shows its effect without waiting for the next round. */
function announce(message: Child): void {
  const toast = byId("toast", HTMLElement);
  patch(toast, message);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(toast), TOAST_MS);
  refresh();
}

function followAddress(): void {
  const previous = openLock;
  openLock = currentPlace().lock;
  refresh();
  if (openLock === previous) return;
  if (openLock) detail.focus();
  else list.focusLock(previous);
}

addEventListener("hashchange", followAddress);

addEventListener("click", ({ target }) => {
  const action = target instanceof Element && target.closest("[data-action]")?.getAttribute("data-action");
  if (action === "sign-in") key.open();
  else if (action === "sign-out") key.forget();
  else if (action === "release" && detail.lock) release.open(detail.lock);
});

addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof HTMLInputElement;
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  // A narrow screen shows the open lock in place of the search.
  const hidesSearch = byId("locks", HTMLElement).offsetParent === null;
  if (openLock && (event.key === "Escape" || (event.key === "/" && hidesSearch))) {
    history.pushState(null, "", linkTo({ lock: "" }));
    followAddress();
  }
  if (event.key !== "/") return;
  event.preventDefault();
  list.focusSearch();
});

for (const button of document.querySelectorAll("[data-closes]")) {
  button.addEventListener("click", () => button.closest("dialog")?.close());
}

refresh();
