// Puts the page together, and routes its clicks, keys and address to the panels.
import { ActionDialog } from "./action-dialog.js";
import type { ConfirmableAction } from "./admin-action.js";
import { AUDIT } from "./audit-sheet.js";
import { ClusterPanel } from "./cluster-panel.js";
import { byId, type Child, patch } from "./dom.js";
import { freeze, thaw } from "./freeze-actions.js";
import { FreezeBanner } from "./freeze-banner.js";
import { JOBS } from "./jobs-sheet.js";
import { KeyDialog } from "./key-dialog.js";
import { ListPanel } from "./list-panel.js";
import { LockPanel } from "./lock-panel.js";
import { currentPlace, linkToLock } from "./place.js";
import { endGrant, endWait, forceRelease } from "./release-actions.js";
import { Sheet } from "./sheet.js";
import { escapeText } from "./user-text.js";

const TOAST_MS = 6000;
const VIEW_TITLES = { "": "", jobs: "Jobs", audit: "Audit trail" };

const list = new ListPanel();
const detail = new LockPanel();
const freezes = new FreezeBanner();
const panels = [list, detail, freezes, new Sheet(JOBS), new Sheet(AUDIT)];
const dialog = new ActionDialog(announce);
const key = new KeyDialog((message) => {
  dialog.forgetRefusal();
  announce(message);
});

let toastTimer: number | undefined;
let shown = currentPlace();

function refresh(): void {
  for (const panel of panels) panel.refresh();
}

/** Tells of a change that the viewer made, and shows its effect without waiting for the next round. */
function announce(message: Child): void {
  const toast = byId("toast", HTMLElement);
  patch(toast, message);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(toast), TOAST_MS);
  refresh();
}

function showView(): void {
  const { view, lock } = shown;
  const subject = VIEW_TITLES[view] || escapeText(lock);
  document.title = subject ? `${subject} · Cleat` : "Cleat";
  document.body.classList.toggle("lock-open", lock !== "");
  for (const id of ["locks", "lock"]) byId(id, HTMLElement).hidden = view !== "";
  for (const id of ["jobs", "audit"]) byId(id, HTMLElement).hidden = view !== id;
  for (const link of document.querySelectorAll<HTMLElement>("[data-view]")) {
    if (link.dataset.view === view) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
}

function followAddress(): void {
  const previous = shown;
  shown = currentPlace();
  showView();
  refresh();
  if (shown.lock === previous.lock) return;
  if (shown.lock) detail.focus();
  else if (shown.view) document.querySelector<HTMLElement>("nav [aria-current]")?.focus();
  else list.focusLock(previous.lock);
}

/** The action that a button stands for, on the grant, waiter or freeze as it is shown at this moment. */
function actionOf({ action, id, prefix }: DOMStringMap): ConfirmableAction | undefined {
  if (action === "freeze") return freeze(shown.lock);
  const frozen = freezes.find(prefix);
  if (action === "thaw") return frozen && thaw(frozen);
  const lock = detail.listed;
  if (!lock) return undefined;
  if (action === "release") return forceRelease(lock);
  const holder = lock.holders.find((each) => each.id === Number(id));
  if (action === "end-grant") return holder && endGrant(lock, holder);
  const waiter = lock.waiters.find((each) => each.id === Number(id));
  return waiter && endWait(lock, waiter);
}

addEventListener("hashchange", followAddress);

addEventListener("click", ({ target }) => {
  const data = target instanceof Element && target.closest<HTMLElement>("[data-action]")?.dataset;
  if (!data) return;
  if (data.action === "sign-in") return key.open();
  if (data.action === "sign-out") return key.forget();
  const action = actionOf(data);
  if (action) dialog.open(action);
});

addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof HTMLInputElement;
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  // A narrow screen shows the open lock in place of the search.
  const hidesSearch = byId("locks", HTMLElement).offsetParent === null;
  if (shown.lock && (event.key === "Escape" || (event.key === "/" && hidesSearch))) {
    history.pushState(null, "", linkToLock(""));
    followAddress();
  }
  if (event.key !== "/") return;
  event.preventDefault();
  const search = byId(shown.view ? `${shown.view}-search` : "search", HTMLInputElement);
  search.focus();
  search.select();
});

for (const button of document.querySelectorAll("[data-closes]")) {
  button.addEventListener("click", () => button.closest("dialog")?.close());
}

showView();
// The panels start once the node has said how far its copy can be trusted, so that a stale one never passes for live.
new ClusterPanel(refresh);
