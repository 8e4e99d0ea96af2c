// The freezes in force, above whichever page is shown.
import type { FreezeReply } from "../../protocol/replies.js";
import { api, Failure } from "./api.js";
import { byId, type Child, html, patch } from "./dom.js";
import { Feed } from "./feed.js";
import { freezeTerms, freezeTitle } from "./freeze-text.js";
import { nodeState } from "./node-state.js";
import { escapeText, userText } from "./user-text.js";

export class FreezeBanner {
  readonly #root = byId("freezes", HTMLElement);
  readonly #feed = new Feed(
    () => api.read("freezes", {}),
    () => patch(this.#root, this.#content()),
  );

  refresh(): void {
    this.#feed.ask("all");
  }

  find(prefix: string | undefined): FreezeReply | undefined {
    return this.#feed.value?.freezes.find((freeze) => freeze.kind === "freeze" && freeze.prefix === prefix);
  }

  #content(): Child {
    const { answer, asOfMs } = this.#feed;
    if (answer instanceof Failure) {
      // The warning at the top already tells of a node in trouble.
      if (answer.reason === "needs_upgrade" || (nodeState.isStale && answer.code !== "denied")) return false;
      return html("p", { class: "hint" }, "Freezes are not listed. ", userText(answer.message));
    }
    const more = answer?.next && html("p", { class: "hint" }, "There are more, which cleat freezes lists.");
    return [answer?.freezes.map((freeze) => banner(freeze, asOfMs)), more];
  }
}

function banner(freeze: FreezeReply, nowMs: number): Element {
  const { kind, prefix } = freeze;
  const thaw = { "data-action": "thaw", "data-prefix": prefix, "aria-label": `Thaw ${escapeText(prefix)}*` };
  return html(
    "p",
    { class: "notice info", "data-key": `${kind} ${prefix}` },
    html("span", {}, html("strong", {}, freezeTitle(freeze)), " ", freezeTerms(freeze, nowMs)),
    kind === "freeze" && html("button", { class: "small", ...thaw }, "Thaw"),
  );
}
