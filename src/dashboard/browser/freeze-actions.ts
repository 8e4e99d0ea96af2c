// Freezing a prefix, and thawing it.
import type { FreezeReply } from "../../protocol/replies.js";
import { type ConfirmableAction, done, NOTE } from "./admin-action.js";
import { api } from "./api.js";
import { html } from "./dom.js";
import { freezeTerms, prefixText } from "./freeze-text.js";

const NO_FREEZES = "Until then, nothing can be frozen or thawed.";

export function freeze(suggested: string): ConfirmableAction {
  return {
    title: "Freeze locks?",
    effect: html("p", {}, "No lock under the prefix is granted. Holders finish, and waiters keep their places."),
    fields: [
      {
        key: "prefix",
        label: "Prefix",
        hint: "Covers every name that starts with it, and replaces a freeze of the same prefix.",
        input: { value: suggested, required: "", autocapitalize: "off", spellcheck: "false" },
      },
      { ...NOTE, hint: "Optional. Everyone who is refused will see it." },
      { key: "ttl", label: "Thaw after", input: { placeholder: "Never, or a time such as 2h", autocapitalize: "off" } },
      {
        key: "min_priority",
        label: "Still grant from priority",
        input: { type: "number", min: 0, placeholder: "None, or a number such as 100" },
      },
    ],
    verb: "Freeze now",
    atVersion1: NO_FREEZES,
    async perform({ values, writes }) {
      await writes.send("freeze", values);
      return done("Froze ", prefixText(values.prefix ?? ""), ".");
    },
  };
}

export function thaw(frozen: FreezeReply): ConfirmableAction {
  const { prefix } = frozen;
  return {
    title: ["Thaw ", prefixText(prefix), "?"],
    effect: [
      html("p", {}, freezeTerms(frozen, api.now())),
      html("p", {}, "Once it is thawed, waiters are granted at once, unless another freeze covers them."),
    ],
    fields: [NOTE],
    verb: "Thaw now",
    atVersion1: NO_FREEZES,
    async perform({ values, writes }) {
      const { thawed } = await writes.send("thaw", { prefix, note: values.note });
      return thawed ? done("Thawed ", prefixText(prefix), ".") : done("The freeze had already ended.");
    },
  };
}
