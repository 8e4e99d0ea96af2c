// A lock's settings and variables.
import type { Context } from "../../protocol/replies.js";
import { html } from "./dom.js";
import { formatTime } from "./format.js";
import { userText } from "./user-text.js";

const EPOCH_SECONDS = new Set(["create_time", "acquire_time", "release_time"]);

export function contextList(context: Context, nowMs: number): Element {
  const pairs = Object.entries(context).map(([key, value]) => {
    const isTime = EPOCH_SECONDS.has(key) && typeof value === "number";
    const plain = typeof value === "string" && value ? value : JSON.stringify(value);
    const text = isTime ? formatTime(value * 1000, nowMs) : plain;
    const definition = html("dd", { class: value === null && "unset" }, userText(text));
    return html("div", { "data-key": key }, html("dt", {}, userText(key)), definition);
  });
  return html("dl", { class: "context" }, pairs);
}
