// The replies in JSON Schema, for the OpenAPI document. The compiler holds each list of fields to its type.
import { ERROR_CODES } from "../../protocol/errors.js";
import type * as replies from "../../protocol/replies.js";
import type { CommandName } from "../../protocol/requests.js";

type Schema = Readonly<Record<string, unknown>>;

function object<Shape>(properties: Record<keyof Shape, Schema>, required = Object.keys(properties)): Schema {
  return { type: "object", properties, required };
}

export const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
const array = (items: Schema): Schema => ({ type: "array", items });
const nullable = (schema: Schema): Schema => ({ anyOf: [schema, { type: "null" }] });
const word = (...words: string[]): Schema => ({ type: "string", enum: words });

const text = { type: "string" };
const integer = { type: "integer", format: "int64" };
const boolean = { type: "boolean" };
const time = { type: "string", format: "date-time" };
const context = { type: "object", additionalProperties: true };
const mode = word("exclusive", "shared");
const claim = nullable(ref("Claim"));

const terms = { id: integer, names: array(text), owner: text, note: text, mode, resources: integer };
const held = { ...terms, fence: integer, slots: array(integer), expires_at: nullable(time) };
const previous = { end: word("released", "expired", "invalidated", "stolen"), owner: text, fence: integer, claim };
const grant = {
  ...held,
  name: text,
  token: text,
  remaining_ms: nullable(integer),
  leased: boolean,
  previous: nullable(ref("Previous")),
};
const summary = {
  name: text,
  resources: integer,
  available: integer,
  holder_count: integer,
  waiter_count: integer,
  owner: nullable(text),
  created: boolean,
};

export const SHARED_SCHEMAS = {
  Claim: object<replies.Claim>({ scope: text, holder: text, version: integer }),
  Previous: object<replies.Previous>(previous),
  Grant: object<replies.GrantReply>(grant),
  Holder: object<replies.Holder>({ ...held, acquired_at: time, paused: boolean, claim }),
  Waiter: object<replies.Waiter>({ ...terms, queued_at: time, claim }),
  PastGrant: object<replies.PastGrant>({
    ...previous,
    id: integer,
    note: text,
    mode,
    resources: integer,
    acquired_at: time,
    ended_at: time,
    held_ms: integer,
  }),
  LockSummary: object<replies.LockSummary>(summary),
  Lock: object<replies.LockDetail>({
    ...summary,
    holders: array(ref("Holder")),
    waiters: array(ref("Waiter")),
    context,
    position: nullable(integer),
    shut_until: nullable(time),
  }),
  TokenListing: object<replies.TokenListing>({
    token: text,
    kind: word("grant", "admin"),
    owner: nullable(text),
    state: word("active", "paused", "waiting"),
    fence: nullable(integer),
    resources: integer,
  }),
  Event: object<replies.LockEvent>({
    seq: integer,
    type: text,
    name: text,
    at: time,
    id: nullable(integer),
    owner: nullable(text),
    mode: nullable(mode),
    fence: nullable(integer),
  }),
  Member: object<replies.MemberReply>({
    id: text,
    address: text,
    role: word("leader", "follower", "learner"),
    reachable: nullable(boolean),
    match_index: nullable(integer),
    version: nullable(integer),
    serving: nullable(boolean),
  }),
  Verification: object<replies.VerifyReply>({
    result: word("agree", "differ", "split", "incomplete"),
    index: integer,
    at: time,
    summary: text,
    members: array(object<replies.MemberDigest>({ id: text, digest: nullable(text) })),
  }),
  Members: object({ members: array(ref("Member")) }),
  Status: object<replies.StatusReply>({
    id: text,
    cluster_id: nullable(text),
    role: word("leader", "follower", "candidate", "learner", "joining", "removed"),
    leader: nullable(text),
    term: integer,
    commit_index: integer,
    applied_index: integer,
    members: array(ref("Member")),
    serving: boolean,
    rules_version: integer,
    state_bytes: integer,
    max_state_bytes: nullable(integer),
    verification: nullable(ref("Verification")),
    problem: nullable(text),
  }),
  Health: object({ status: text }),
  Problem: object(
    {
      type: text,
      title: text,
      status: integer,
      detail: text,
      code: word(...Object.keys(ERROR_CODES)),
      reason: text,
      holders: array(ref("Holder")),
    },
    ["type", "title", "status", "detail", "code"],
  ),
};

type Reply<Name extends CommandName> = replies.Replies[Name];
const released = object<replies.ReleaseReply>({ released: boolean });

/** What each command is for, and what it answers. */
export const COMMAND_REPLIES: Record<CommandName, readonly [summary: string, reply: Schema]> = {
  exists: ["Say whether a lock exists", object<Reply<"exists">>({ exists: boolean, value: integer })],
  create: ["Create a lock, and by default acquire it", object({ ...grant, created: boolean }, ["name", "created"])],
  delete: ["Delete a lock", object<Reply<"delete">>({ deleted: boolean })],
  acquire: ["Acquire a lock", ref("Grant")],
  release: ["Release a grant", released],
  renew: ["Extend a grant", ref("Grant")],
  check: ["Say whether a grant is live", object<Reply<"check">>({ live: boolean, holder: nullable(ref("Holder")) })],
  downgrade: ["Turn an exclusive grant into a shared one", ref("Grant")],
  context: ["Read or set a lock's variables", object<Reply<"context">>({ context })],
  admin: [
    "Manage a lock's tokens",
    object<Reply<"admin">>({
      token: nullable(text),
      commands: array(text),
      tokens: array(ref("TokenListing")),
      more_tokens: integer,
    }),
  ],
  update_claim: ["Renew a grant by its claim", object<Reply<"update_claim">>({ holder: nullable(ref("Holder")) })],
  release_claim: ["Release a grant by its claim", released],
  ls: ["List locks", object<Reply<"ls">>({ locks: array(ref("LockSummary")), next: nullable(text), total: integer })],
  show: ["Show a lock's holders, waiters and context", ref("Lock")],
  history: ["List a lock's past grants, newest first", object<Reply<"history">>({ history: array(ref("PastGrant")) })],
};
