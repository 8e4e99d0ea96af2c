// Schemas for the messages that travel as maps. frames.ts checks those that travel as arrays.

import * as v from "valibot";
import type { StateRecord } from "../application.js";
import { bytes, checkpoint, entry, name, nameIfAny, natural, position } from "../schemas.js";

const flag = v.boolean();
const memberView = v.object({
  id: name,
  reachable: flag,
  matchIndex: natural,
  version: v.undefinedable(natural),
  capacity: v.optional(natural),
  isServing: v.optional(flag),
  contact: v.optional(name),
});
const address = { id: name, address: name };
const action = v.variant("kind", [
  v.object({ kind: v.literal("add"), ...address }),
  v.object({ kind: v.literal("update"), ...address }),
  v.object({ kind: v.literal("remove"), id: name }),
  v.object({ kind: v.literal("transfer"), id: nameIfAny }),
]);
// Checked by hand because a snapshot has millions of them.
const record = v.custom<StateRecord>(
  (value) => Array.isArray(value) && typeof value[0] === "string" && value[1] instanceof Uint8Array,
);

// A variant tries its options in order, so the busiest come first.
export const messageSchema = v.variant("type", [
  v.object({
    type: v.literal("append"),
    previous: position,
    entries: v.array(entry),
    commitIndex: natural,
    acknowledged: natural,
    readRound: natural,
    view: v.undefinedable(v.array(memberView)),
  }),
  v.object({ type: v.literal("forward"), data: bytes }),
  v.object({ type: v.literal("read"), session: name, sequence: natural }),
  v.object({ type: v.literal("readReply"), session: name, sequence: natural, index: natural }),
  v.object({ type: v.literal("rejected"), previousIndex: natural, hint: position, readRound: natural }),
  v.object({
    type: v.literal("snapshotChunk"),
    transfer: name,
    sequence: natural,
    checkpoint,
    records: v.array(record),
    done: flag,
  }),
  v.object({ type: v.literal("snapshotReply"), transfer: name, sequence: natural, accepted: flag }),
  v.object({ type: v.literal("preVote"), proposedTerm: natural, last: position }),
  v.object({ type: v.literal("preVoteReply"), proposedTerm: natural, granted: flag }),
  v.object({ type: v.literal("vote"), last: position }),
  v.object({ type: v.literal("voteReply"), granted: flag }),
  v.object({ type: v.literal("campaignNow") }),
  v.object({ type: v.literal("admin"), request: name, action }),
  v.object({ type: v.literal("refusal"), request: name, reason: v.string() }),
  v.object({ type: v.literal("formQuery"), members: v.array(name) }),
  v.object({ type: v.literal("formAnswer"), verdict: v.picklist(["empty", "formed", "otherMembers"]) }),
  v.object({ type: v.literal("foreign") }),
  v.object({ type: v.literal("stranger"), expected: nameIfAny }),
  v.object({ type: v.literal("enquiry") }),
  v.object({ type: v.literal("removed"), configurationIndex: natural }),
  v.object({ type: v.literal("moved"), ...address }),
]);

export const routeSchema = v.object({
  clusterId: nameIfAny,
  from: name,
  fromStore: name,
  replyTo: name,
  to: name,
  toStore: nameIfAny,
});
