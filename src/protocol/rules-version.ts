// Versions of the lock rules. Members that run different releases stay alike by applying the rules of the version in
// effect, which is in the log. It rises once every member knows a newer one. docs/design.md lists the differences.
import { DEFINITIONS, type StreamCommandName } from "./commands.js";
import type { Refusal } from "./errors.js";

/** The newest rules that this release can apply. */
export const RULES_VERSION = 2;

const BYTE_ORDER_MARK = 0xfeff;
const LONGEST_EXACT_BYTES = 64;
const MISREAD_TEXT = "Text of over 64 bytes that starts with a byte order mark (U+FEFF)";

/** A member of version 1 drops a leading byte order mark when it reads text of over 64 bytes from the log. */
function isMisreadByVersion1(text: string): boolean {
  return text.charCodeAt(0) === BYTE_ORDER_MARK && Buffer.byteLength(text) > LONGEST_EXACT_BYTES;
}

function hasMisreadText(value: unknown): boolean {
  if (typeof value === "string") return isMisreadByVersion1(value);
  return typeof value === "object" && value !== null && Object.values(value).some(hasMisreadText);
}

/** Text, or a command, as version 1 reads it. It is the same object if nothing differs. */
export function asVersion1Reads<Value>(value: Value): Value {
  if (!hasMisreadText(value)) return value;
  if (typeof value === "string") return value.slice(1) as Value;
  if (Array.isArray(value)) return value.map(asVersion1Reads) as Value;
  const entries = Object.entries(value as object).map(([key, item]): unknown[] => [key, asVersion1Reads(item)]);
  return Object.fromEntries(entries as [string, unknown][]) as Value;
}

/** These put a caller's text into the state, or act on whatever lock has the name. The others need a grant. */
const NEEDS_EXACT_TEXT = new Set(["acquire", "create", "delete", "context", "admin"]);

/** The part of a write that needs the newest rules, and their version. A plain release or renewal never does. */
function newestPartOf(command: string, request: object): [subject: string, version: number] {
  const isKnown = Object.hasOwn(DEFINITIONS, command);
  const { since = 1, keys = {} } = isKnown ? DEFINITIONS[command as StreamCommandName] : {};
  let newest: [string, number] = [command, since];
  for (const key in request) {
    const version = keys[key]?.since ?? 1;
    if (version > newest[1] && (request as Record<string, unknown>)[key] !== undefined) newest = [key, version];
  }
  const isForced = command === "release" && "force" in request && request.force === true;
  const isMisread = (isForced || NEEDS_EXACT_TEXT.has(command)) && hasMisreadText(request);
  return isMisread && newest[1] < 2 ? [MISREAD_TEXT, 2] : newest;
}

/** The oldest rules under which every member gives this write its meaning. */
export const versionNeeded = (command: string, request: object): number => newestPartOf(command, request)[1];

/** The refusal of a write for which `versionNeeded` is above the version in effect. */
export const tooNew = (command: string, request: object): Refusal => needsUpgrade(...newestPartOf(command, request));

export function needsUpgrade(subject: string, version = 2): Refusal {
  return {
    code: "invalid",
    message:
      `${subject} needs version ${version} of the lock rules, which takes effect once every member is upgraded and running. ` +
      "cleat status shows their versions.",
    reason: "needs_upgrade",
  };
}
