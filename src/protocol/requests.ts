// Each command is defined here, once. REST, gRPC, the client, the command line and OpenAPI all work from these schemas.
import * as v from "valibot";
import * as f from "./fields.js";
import { REQUEST_LIMITS } from "./limits.js";

function key<Input, Output>(
  schema: v.GenericSchema<Input, Output>,
  description: string,
): v.OptionalSchema<v.GenericSchema<Input, Output>, undefined> {
  return v.optional({ ...schema, description } as v.GenericSchema<Input, Output>);
}

/** What a key means, for help texts and the OpenAPI document. */
export function describeKey(schema: v.GenericSchema): string | undefined {
  return (schema as { wrapped?: { description?: string } }).wrapped?.description;
}

const { name } = f;
const index = f.integer(0, Number.MAX_SAFE_INTEGER);
const version = f.integer(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
const resources = f.integer(1, REQUEST_LIMITS.resources, { isLimit: true });
const names = f.list(REQUEST_LIMITS.namesPerAcquire);
const mode = f.oneOf("exclusive", "shared");
const wait = f.duration({ zero: true, forever: true });
const stale = key(f.boolean, "Answer from this node's copy, which may be behind, without asking the leader");
const force = key(f.boolean, "Act without a token; an admin action");
const claim = v.strictObject(
  { scope: f.name, holder: v.optional(f.text), version: v.optional(version) },
  "must be an object with a scope, and optionally a holder and a version",
);

const exitCodes = {
  true_value: key(f.integer(0, 255), "The exit code of exists when the lock exists"),
  false_value: key(f.integer(0, 255), "The exit code of exists when it does not"),
};

const settings = {
  resources: key(resources, "How many resources the lock has"),
  admin_only: key(f.boolean, "Only an admin token may delete the lock or set its context"),
  ...exitCodes,
  lock_delay: key(f.duration({ zero: true }), "How long the lock stays shut after a holder expires"),
  max_hold: key(f.duration({ zero: true, forever: true }), "The longest that a grant may last; 0 for no bound"),
  context: key(f.variables, "Custom variables to set; null removes one"),
};

const terms = {
  ttl: key(f.duration({ forever: true }), "How long the grant lasts unless renewed, counted from the grant"),
  until: key(f.instant, "When the grant ends, by the leader's wall clock"),
  owner: key(f.text, "Who holds it, as others will see"),
  note: key(f.text, "Why it is held, as others will see"),
};

const create = {
  name,
  acquired: key(f.boolean, "Also take one resource (the default)"),
  if_missing: key(f.boolean, "Leave a lock that exists as it is, rather than fail"),
  ...settings,
  ...terms,
};

const acquire = {
  name,
  names: key(names, "More locks to take in the same step: all or none"),
  wait: key(wait, "How long to queue for the lock"),
  timeout: key(wait, "The same as wait"),
  resources: key(resources, "How many resources to take"),
  mode: key(mode, "exclusive (the default) or shared"),
  ...terms,
  holding: key(names, "Tokens that the caller holds while it waits, for deadlock detection"),
  must_exist: key(f.boolean, "Fail unless the lock was made by create"),
  claim: key(claim, "Lets anyone who names this claim renew, release or steal the grant"),
  steal: key(f.boolean, "End the grants in the way, if all have a claim of the same scope"),
  steal_below: key(version, "The same, only if each claim's version is below this"),
};

const token = key(f.token, "The grant's token");

/** The commands of REST and of unary gRPC. */
export const REQUESTS = {
  exists: v.strictObject({ name, ...exitCodes, stale }),
  create: v.strictObject(create),
  delete: v.strictObject({ name, token: key(f.token, "The sole holder's token, or the admin token"), force }),
  acquire: v.strictObject(acquire),
  release: v.strictObject({
    name,
    token: key(f.token, "The grant's token, or the admin token"),
    if_held: key(f.boolean, "An ended or empty token is no error"),
    force,
    resources: key(resources, "With an admin token or force: how many resources to free, oldest grant first"),
  }),
  renew: v.strictObject({ name, token, ttl: key(f.duration({}), "How long from now; the grant's own TTL by default") }),
  check: v.strictObject({
    name,
    token,
    id: key(index, "The grant's id"),
    fence: key(index, "The grant's fence"),
    stale,
  }),
  downgrade: v.strictObject({ name, token }),
  context: v.strictObject({
    name,
    get_values: key(f.list(REQUEST_LIMITS.valuesPerRead), "The variables to return; all by default"),
    token: key(f.token, "A holder's token or the admin token, to set variables"),
    ...settings,
    stale,
  }),
  admin: v.strictObject({
    name,
    get_token: key(f.boolean, "Return the lock's admin token"),
    generate_token: key(f.boolean, "Replace the admin token"),
    list_commands: key(f.boolean, "List what this caller may do"),
    list_tokens: key(f.boolean, "List each token with its owner and state"),
    invalidate_token: key(f.token, "End this token's grant"),
    pause_token: key(f.token, "Freeze this token; its grant stays held"),
    resume_token: key(f.token, "Unfreeze this token"),
  }),
  update_claim: v.strictObject({
    name,
    claim,
    version: key(version, "The claim's new version"),
    ttl: key(f.duration({}), "Extend the grant to this long from now"),
  }),
  release_claim: v.strictObject({
    name,
    claim,
    mode: key(mode, "Only grants of this mode"),
    all: key(f.boolean, "Every matching grant, not just the oldest"),
  }),
  ls: v.strictObject({
    prefix: key(f.text, "Only names that start with this"),
    contains: key(f.text, "Only names that contain this, in any letter case"),
    held: key(f.boolean, "Only locks that are held, or only those that are not"),
    order: key(f.oneOf("name", "contended"), "name (the default), or contended: one page, longest queue first"),
    after: key(f.text, "The next value of the previous page"),
    limit: key(f.integer(1, REQUEST_LIMITS.pageSize), "Locks on a page; 100 by default"),
    stale,
  }),
  show: v.strictObject({
    name,
    limit: key(f.integer(0, REQUEST_LIMITS.pageSize), "The most holders and waiters to list; 1000 by default"),
    waiter: key(index, "A waiter's id, to learn its position"),
    stale,
  }),
  history: v.strictObject({ name, stale }),
};

/** The stream's commands: the same, and those with which a client keeps its own identity, lease and tokens. */
export const STREAM_REQUESTS = {
  ...REQUESTS,
  create: v.strictObject({ ...create, token: v.optional(f.secret), lease: v.optional(f.secret) }),
  acquire: v.strictObject({ ...acquire, token: f.secret, lease: v.optional(f.secret) }),
  open_client: v.strictObject({ secret: f.secret }),
  close_client: v.strictObject({}),
  open_lease: v.strictObject({ lease: f.secret, ttl: f.duration({}) }),
  renew_lease: v.strictObject({ lease: f.secret }),
  close_lease: v.strictObject({ lease: f.secret }),
  confirm: v.strictObject({ token: f.token }),
  cancel: v.strictObject({ token: f.token, acquire_seq: v.optional(index) }),
  follow: v.strictObject({ token: f.token }),
};

export const WATCH_REQUEST = v.strictObject({
  name: key(f.name, "Only this lock"),
  prefix: key(f.text, "Only names that start with this"),
  after: key(index, "Resume after the event with this seq"),
});

export type CommandName = keyof typeof REQUESTS;
export type StreamCommandName = keyof typeof STREAM_REQUESTS;

/** A request as a caller writes it. */
export type Input<Name extends CommandName> = v.InferInput<(typeof REQUESTS)[Name]>;
/** A request once validated: durations in milliseconds, booleans as booleans. */
export type Request<Name extends CommandName> = v.InferOutput<(typeof REQUESTS)[Name]>;
export type StreamRequest<Name extends StreamCommandName> = v.InferOutput<(typeof STREAM_REQUESTS)[Name]>;
export type WatchRequest = v.InferOutput<typeof WATCH_REQUEST>;

export const COMMAND_NAMES = Object.keys(REQUESTS) as CommandName[];

export function isCommandName(word: string): word is CommandName {
  return Object.hasOwn(REQUESTS, word);
}
