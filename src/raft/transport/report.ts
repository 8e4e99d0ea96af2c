// What a member tells those who have dialled it, whenever it changes. It travels against the stream's messages of
// Raft, where a member of the first release reads and ignores it.
import * as v from "valibot";
import { unpack } from "../packing.js";
import { natural } from "../schemas.js";
import { LINK_CAUSES } from "./link-fault.js";

const brokenLink = v.object({
  to: v.string(),
  cause: v.fallback(v.picklist(LINK_CAUSES), "unreachable"),
  detail: v.string(),
  /** An older connection still carries it. */
  isOpen: v.boolean(),
});

const report = v.object({
  /** How often its certificates or secrets have changed. */
  edition: natural,
  brokenLinks: v.array(brokenLink),
  /** What its host says of itself. */
  about: v.unknown(),
});

export type BrokenLink = v.InferOutput<typeof brokenLink>;
export type PeerReport = v.InferOutput<typeof report>;

export function readReport(payload: Uint8Array): PeerReport | undefined {
  try {
    return v.parse(report, unpack(payload));
  } catch {
    return undefined;
  }
}
