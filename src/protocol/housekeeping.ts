// The calls that only a stream has. With most of them its client keeps its identity, lease and tokens.
import { index, SINCE_2 } from "./common-keys.js";
import { define } from "./definition.js";
import * as f from "./fields.js";
import { optional } from "./fields.js";
import * as replies from "./replies.js";
import { nullable, object, text } from "./shapes.js";

const upkeep = { effect: "write", reply: object({}) } as const;
const TAKING = ["acquire", "create"];
const freeing = { ...upkeep, easesLoad: true, needsOneOf: [...TAKING, "release"] } as const;
const lease = f.secret;

export const HOUSEKEEPING = {
  open_client: define({
    ...upkeep,
    summary: "Get an identity",
    keys: { secret: f.secret },
    reply: object({ client: text }),
  }),
  close_client: define({ ...upkeep, summary: "Give up the identity", keys: {} }),
  open_lease: define({ ...upkeep, summary: "Start a lease", keys: { lease, ttl: f.duration({}) }, needsOneOf: TAKING }),
  renew_lease: define({ ...upkeep, summary: "Extend a lease", keys: { lease }, easesLoad: true, needsOneOf: TAKING }),
  close_lease: define({ ...freeing, summary: "End a lease, and all that hangs on it", keys: { lease } }),
  confirm: define({
    summary: "Say that a grant has arrived, which lets it outlive the lease and settles its serial",
    effect: "write",
    keys: { token: f.token },
    reply: replies.GRANT,
    easesLoad: true,
    needsOneOf: [...TAKING, "renew", "release"],
  }),
  cancel: define({
    ...freeing,
    summary: "Undo an acquire",
    keys: {
      token: f.token,
      acquire_seq: optional(index),
      used: optional(f.boolean, "Work may have been done under the grant, so it ends as expired", SINCE_2),
    },
  }),
  cancel_keyed: define({
    ...upkeep,
    summary: "Undo the acquire that has this idempotency key, or stop it if it has not arrived",
    since: 2,
    isInternal: true,
    easesLoad: true,
    keys: { acquire_key: f.secret, acquire_fingerprint: f.secret },
  }),
  follow: define({
    summary: "Ask where a token stands, and for notices of it",
    effect: "read",
    keys: { token: f.token },
    reply: replies.TOKEN_STATE,
    needsOneOf: [...TAKING, "renew", "release", "check"],
  }),
  find_holder: define({
    summary: "Name a lock under a freeze that is still held",
    effect: "read",
    keys: { prefix: f.text, likely: optional(f.name, "The lock to look at first") },
    reply: object({ name: nullable(text) }),
  }),
  record_action: define({
    ...upkeep,
    summary: "Put an admin action that is not a command into the audit trail",
    since: 2,
    isInternal: true,
    keys: {
      action: f.name,
      subject: optional(f.text),
      detail: optional(f.text),
      request: f.secret,
      stage: f.oneOf("asked", "done", "refused"),
    },
  }),
};
