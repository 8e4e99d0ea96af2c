// Each command is defined once, here or in a part that this table takes in. Validation, REST, OpenAPI, the access policy,
// the command line and the client's options all work from it. CONTRIBUTING.md says what else a new key or command needs.
import { ADMIN_COMMANDS } from "./admin-commands.js";
import { adminNote, index, SINCE_2, stale, wait, wholeNumber as version } from "./common-keys.js";
import { SETTING_NAMES } from "./context.js";
import { type AnyDefinition, define } from "./definition.js";
import * as f from "./fields.js";
import { alias, type Keys, optional, type Values } from "./fields.js";
import { HOUSEKEEPING } from "./housekeeping.js";
import { REQUEST_LIMITS, tooLarge } from "./limits.js";
import * as replies from "./replies.js";
import { boolean, integer, nullable, object, type ValueOf } from "./shapes.js";

const { name } = f;
const resources = f.integer(1, REQUEST_LIMITS.resources, { isLimit: true });
const names = f.list(REQUEST_LIMITS.namesPerAcquire);
const mode = f.oneOf("exclusive", "shared");
const token = optional(f.token, "The grant's token");
const nameFilters = {
  prefix: optional(f.text, "Only names that start with this"),
  contains: optional(f.text, "Only names that contain this, in any letter case"),
};
const force = optional(f.boolean, "Act without a token; an admin action");
const claim = f.object(
  { scope: f.name, holder: optional(f.text), version: optional(version) },
  "must be an object with a scope, and optionally a holder and a version",
);

const exitCodes = {
  true_value: optional(f.integer(0, 255), "The exit code of exists when the lock exists"),
  false_value: optional(f.integer(0, 255), "The exit code of exists when it does not"),
};

const settings = {
  resources: optional(resources, "How many resources the lock has"),
  admin_only: optional(f.boolean, "Only an admin token may delete the lock or set its context"),
  ...exitCodes,
  lock_delay: optional(f.duration({ zero: true }), "How long the lock stays shut after a holder expires"),
  max_hold: optional(f.duration({ zero: true, forever: true }), "The longest that a grant may last; 0 for no bound"),
  context: optional(f.variables, "Custom variables to set; null removes one"),
} satisfies Record<(typeof SETTING_NAMES)[number] | "context", f.Field>;

const terms = {
  ttl: optional(f.duration({ forever: true }), "How long the grant lasts unless renewed, counted from the grant"),
  until: optional(f.instant, "When the grant ends, by the leader's wall clock"),
  owner: optional(f.text, "Who holds it, as others will see"),
  note: optional(f.text, "Why it is held, as others will see"),
};

const adminKeys = {
  get_token: optional(f.boolean, "Return the lock's admin token"),
  generate_token: optional(f.boolean, "Replace the admin token"),
  list_commands: optional(f.boolean, "List what this caller may do"),
  list_tokens: optional(f.boolean, "List each token with its owner and state"),
  invalidate_token: optional(f.token, "End this token's grant"),
  pause_token: optional(f.token, "Refuse this token for now; its grant stays held"),
  resume_token: optional(f.token, "Accept this token again"),
  keep_history: optional(f.integer(0, REQUEST_LIMITS.keptHistory), "How many past grants the lock keeps", SINCE_2),
  set_serial: optional(index, "Make this the highest serial that the lock has granted", SINCE_2),
};
/** Each is an action of its own to the access policy. */
export const ADMIN_KEYS = Object.keys(adminKeys) as (keyof typeof adminKeys)[];

export const adminKeysOf = (request: Values<typeof adminKeys>): typeof ADMIN_KEYS =>
  ADMIN_KEYS.filter((key) => request[key] !== undefined && request[key] !== false);

/** False when there was nothing to release. */
const released = object({ released: boolean });

const CUSTOM_KEYS = "Any other key sets a custom variable; var.KEY= always does.";
const countGiven = (...values: unknown[]): number => values.filter((value) => value !== undefined).length;
const checkLifetime = ({ ttl, until }: Values<typeof terms>): string | false =>
  ttl !== undefined && until !== undefined && "Give ttl or until, not both.";
const setsContext = (request: Values<typeof settings>): boolean =>
  (request.context?.length ?? 0) > 0 || SETTING_NAMES.some((setting) => request[setting] !== undefined);

export const ONLY_A_HOLDER_REPORTS =
  "result, detail and keep_for are the holder's to give. An admin says why with note.";

function checkTurn(request: {
  mode?: string;
  serial?: number;
  retry?: boolean;
  as?: string;
  claim?: object;
}): string | false {
  const { mode, serial, retry, as, claim } = request;
  if (retry && serial === undefined) return "retry lets an equal serial follow a failure, so it needs serial.";
  if (serial !== undefined && mode === "shared") return "serial needs an exclusive grant: shared ones have no order.";
  return as !== undefined && claim !== undefined && "as is a claim, and a grant has only one. Give as or claim.";
}

/** The names that a request touches. The access policy and the state machine must agree on them. */
export function namesOf(request: { name: string; names?: string[] }): string[] {
  return request.names ? [...new Set([request.name, ...request.names])] : [request.name];
}

/** The commands of every interface. */
export const COMMANDS = {
  exists: define({
    summary: "Say whether a lock exists",
    effect: "read",
    keys: { name, ...exitCodes, stale },
    // `value` is the exit code of the command line.
    reply: object({ exists: boolean, value: integer }),
    help: {
      about: "Exits 0 if the lock exists, held or not, and 1 if it does not.",
      examples: ["cleat exists db && echo yes", "cleat exists db true_value=1 false_value=0"],
    },
  }),

  create: define({
    summary: "Make a lock or a semaphore, and by default take it",
    effect: "write",
    keys: {
      name,
      acquired: optional(f.boolean, "Also take one resource (the default)"),
      if_missing: optional(f.boolean, "Leave a lock that exists as it is, rather than fail"),
      ...settings,
      ...terms,
    },
    reply: replies.CREATED,
    streamKeys: { token: optional(f.secret), lease: optional(f.secret) },
    check: checkLifetime,
    takesGrant: ({ acquired }) => acquired !== false,
    alsoDoes: ({ if_missing, acquired }) => [if_missing && acquired !== false && "acquire"],
    help: {
      about: `Makes a lock that stays until it is deleted, takes one resource and prints the token.\n${CUSTOM_KEYS}`,
      examples: [
        "TOKEN=$(cleat create db team=storage)",
        "cleat create gpu acquired=false resources=4",
        "cleat create gpu 'acquired=false&resources=4&if_missing=true'",
      ],
    },
  }),

  delete: define({
    summary: "Remove a lock",
    effect: "write",
    keys: { name, token: optional(f.token, "The sole holder's token, or the admin token"), force, note: adminNote },
    reply: object({ deleted: boolean }),
    check: ({ token, force }) => !token && !force && "delete needs a token, or force=true.",
    takesAdminToken: true,
    help: {
      about: "Removes a lock. Its waiters, and acquires until it is created again, fail.",
      examples: ['cleat delete db "$TOKEN"', "cleat delete db force=true"],
    },
  }),

  acquire: define({
    summary: "Take a lock",
    effect: "write",
    keys: {
      name,
      names: optional(names, "More locks to take in the same step: all or none"),
      wait: optional(wait, "How long to queue for the lock"),
      timeout: alias("wait", wait),
      resources: optional(resources, "How many resources to take"),
      mode: optional(mode, "exclusive (the default) or shared"),
      ...terms,
      holding: optional(names, "Tokens that the caller holds while it waits, for deadlock detection"),
      must_exist: optional(f.boolean, "Fail unless the lock was made by create"),
      claim: optional(claim, "Lets anyone who names this claim renew, release or steal the grant"),
      steal: optional(f.boolean, "End the grants in the way, if all have a claim of the same scope"),
      steal_below: optional(version, "The same, only if each claim's version is below this"),
      priority: optional(version, "Queue ahead of requests with a lower priority; 0 by default", SINCE_2),
      supersede: optional(
        f.boolean,
        "Of the waiters that say so, keep only the highest serial, or the latest",
        SINCE_2,
      ),
      serial: optional(index, "Refuse unless this is above every serial that the lock has granted", SINCE_2),
      retry: optional(
        f.boolean,
        "With serial: grant the same one again unless this grant ends with result=ok",
        SINCE_2,
      ),
      as: optional(f.name, "Hold under this public name, so that no token has to be kept", SINCE_2),
      clock: optional(f.instant, "The caller's time, if its serial comes from it; refused if far off", SINCE_2),
    },
    reply: replies.GRANT,
    streamKeys: { token: f.secret, lease: optional(f.secret) },
    streamReply: replies.TOKEN_STATE,
    check(request) {
      if (request.mode === "shared" && request.resources !== undefined) return "A shared grant takes no resources.";
      if ((request.steal || request.steal_below !== undefined) && !request.claim) return "To steal, give a claim.";
      const most = REQUEST_LIMITS.namesPerAcquire;
      if (request.names && namesOf(request).length > most)
        throw tooLarge(`names ${f.OVER_LIMIT} ${most} locks in all.`);
      return checkLifetime(request) || checkTurn(request);
    },
    takesGrant: () => true,
    alsoDoes: ({ steal, steal_below, priority = 0, as }) => [
      (steal || steal_below !== undefined) && "release_claim",
      priority > 0 && "priority",
      as !== undefined && "release",
    ],
    help: {
      about:
        "Takes a lock and prints its token. Exits 1 if the lock is busy.\n" +
        "By default it does not wait, and the grant lasts until it is released.",
      examples: [
        "TOKEN=$(cleat acquire db wait=5m ttl=1h)",
        "cleat acquire gpu resources=2 --json",
        "cleat acquire catalog mode=shared",
        "cleat acquire accounts names=ledger,audit wait=forever",
        'cleat acquire reboot as="$(hostname)" wait=forever',
      ],
    },
  }),

  release: define({
    summary: "Give a lock back",
    effect: "write",
    keys: {
      name,
      token: optional(f.token, "The grant's token, or the admin token"),
      if_held: optional(f.boolean, "An ended or empty token is no error"),
      force,
      resources: optional(resources, "With an admin token or force: how many resources to free, oldest grant first"),
      result: optional(f.oneOf("ok", "failed"), "ok or failed: how the work ended", SINCE_2),
      detail: optional(f.text, "More about how it ended, such as exit 7", SINCE_2),
      keep_for: optional(
        f.duration({ zero: true }),
        "Record the release now, and keep others out for this much longer",
        SINCE_2,
      ),
      as: optional(f.name, "In place of a token: the public name that the lock is held under", SINCE_2),
      id: optional(index, "With force: end only this grant or waiter, if it has not ended", SINCE_2),
      note: adminNote,
    },
    reply: released,
    check({ token, force, if_held, resources, result, detail, keep_for, as, id }) {
      if (as !== undefined && (token || force)) return "Give only one of a token, as and force.";
      if (id !== undefined && !force) return "id ends someone else's grant or wait, so it needs force=true.";
      if (id !== undefined && resources !== undefined)
        return "id ends the whole of one grant, so it takes no resources.";
      if (force && countGiven(result, detail, keep_for) > 0) return ONLY_A_HOLDER_REPORTS;
      return !token && !force && !if_held && !as && "release needs the token that acquire returned, or force=true.";
    },
    alsoDoes: ({ as }) => [as !== undefined && "acquire"],
    easesLoad: true,
    takesAdminToken: true,
    help: {
      needsToken: true,
      about: "Frees all that the token took.",
      examples: [
        'cleat release db "$TOKEN"',
        `trap 'cleat release db "$TOKEN" if_held=true' EXIT`,
        'cleat release deploy "$TOKEN" result=failed detail="smoke test"',
        'cleat release db force=true id=4182 note="its host is gone"',
      ],
    },
  }),

  renew: define({
    summary: "Extend a grant that has a TTL",
    effect: "write",
    keys: { name, token, ttl: optional(f.duration({}), "How long from now; the grant's own TTL by default") },
    reply: replies.GRANT,
    check: ({ token }) => !token && "renew needs the token that acquire returned.",
    easesLoad: true,
    help: {
      needsToken: true,
      about: "Extends a grant that has a TTL. A deadline never moves earlier.",
      examples: ['cleat renew db "$TOKEN"', 'cleat renew db "$TOKEN" ttl=10m'],
    },
  }),

  check: define({
    summary: "Say whether a grant is still live",
    effect: "read",
    keys: { name, token, id: optional(index, "The grant's id"), fence: optional(index, "The grant's fence"), stale },
    reply: object({ live: boolean, holder: nullable(replies.HOLDER) }),
    check: ({ token, id, fence }) => countGiven(token, id, fence) !== 1 && "check needs one of token, id and fence.",
    help: {
      about: "Exits 0 if the grant with this token, id or fence is live, and 1 if it is not.",
      examples: ['cleat check db "$TOKEN" && ./next-step.sh', "cleat check db fence=4182"],
    },
  }),

  downgrade: define({
    summary: "Turn an exclusive grant into a shared one",
    effect: "write",
    keys: { name, token },
    reply: replies.GRANT,
    check: ({ token }) => !token && "downgrade needs the token that acquire returned.",
    help: {
      needsToken: true,
      about: "Turns an exclusive grant into a shared one, without letting go. The token stays the same.",
      examples: ['cleat downgrade catalog "$TOKEN"'],
    },
  }),

  context: define({
    summary: "Read or set a lock's variables",
    effect: "either",
    keys: {
      name,
      get_values: optional(f.list(REQUEST_LIMITS.valuesPerRead), "The variables to return; all by default"),
      token: optional(f.token, "A holder's token or the admin token, to set variables"),
      ...settings,
      stale,
    },
    reply: object({ context: replies.CONTEXT }),
    check: (request) =>
      setsContext(request) && !request.token && "To set context, give a holder's token or the admin token.",
    writes: setsContext,
    takesAdminToken: true,
    help: {
      about: `Prints a lock's variables as a JSON object, after setting any that are given.\n${CUSTOM_KEYS}`,
      examples: [
        "cleat context db get_values=last_owner,release_time",
        'cleat context db "$TOKEN" schema=42 resources=2',
        `cleat context db "$TOKEN" context='{"schema":null}'`,
      ],
    },
  }),

  admin: define({
    summary: "Manage a lock's tokens, history and serial",
    effect: "write",
    keys: { name, ...adminKeys, note: adminNote },
    reply: replies.ADMIN,
    check(request) {
      const changes = countGiven(request.invalidate_token, request.pause_token, request.resume_token);
      if (changes > 1) return "Give only one of invalidate_token, pause_token and resume_token.";
      return adminKeysOf(request).length === 0 && `admin needs one of ${ADMIN_KEYS.join(", ")}.`;
    },
    help: {
      about: "Manages a lock's tokens, history and serial, as far as the access policy allows.",
      examples: [
        "ADMIN=$(cleat admin db get_token=true)",
        "cleat admin db list_tokens=true --key admin.key",
        'cleat admin db invalidate_token="$TOKEN"',
        "cleat admin cron/report keep_history=365",
      ],
    },
  }),

  // Other systems' interfaces renew and release by claim, and their users' policies should not need to know.
  update_claim: define({
    summary: "Renew a grant by its claim",
    effect: "write",
    keys: {
      name,
      claim,
      version: optional(version, "The claim's new version"),
      ttl: optional(f.duration({}), "Extend the grant to this long from now"),
    },
    reply: object({ holder: nullable(replies.HOLDER) }),
    comesWith: "renew",
  }),

  release_claim: define({
    summary: "Release a grant by its claim",
    effect: "write",
    keys: {
      name,
      claim,
      mode: optional(mode, "Only grants of this mode"),
      all: optional(f.boolean, "Every matching grant, not just the oldest"),
    },
    reply: released,
    easesLoad: true,
    comesWith: "release",
  }),

  ls: define({
    summary: "List locks",
    effect: "read",
    keys: {
      ...nameFilters,
      held: optional(f.boolean, "Only locks that are held, or only those that are not"),
      order: optional(f.oneOf("name", "contended"), "name (the default), or contended: one page, longest queue first"),
      after: optional(f.text, "The next value of the previous page"),
      limit: optional(f.integer(1, REQUEST_LIMITS.pageSize), "Locks on a page; 100 by default"),
      stale,
    },
    reply: replies.LOCK_PAGE,
    help: {
      about: "Lists locks: all that match, or the first few with limit.",
      examples: ["cleat ls", "cleat ls jobs/ held=true", "cleat ls order=contended limit=10"],
    },
  }),

  show: define({
    summary: "Show a lock's holders, waiters and context",
    effect: "read",
    keys: {
      name,
      limit: optional(f.integer(0, REQUEST_LIMITS.pageSize), "The most holders and waiters to list; 1000 by default"),
      waiter: optional(index, "A waiter's id, to learn its position"),
      owner: optional(f.text, "Only holders and waiters whose owner contains this, in any letter case"),
      skip_holders: optional(index, "Leave out so many of the first holders"),
      skip_waiters: optional(index, "Leave out so many of the first waiters"),
      stale,
    },
    reply: replies.LOCK_DETAIL,
    help: {
      about: "Shows who holds a lock, who waits for it, and its context.",
      examples: ["cleat show db", "cleat show db --json"],
    },
  }),

  history: define({
    summary: "List a lock's past grants, newest first",
    effect: "read",
    keys: {
      name,
      after: optional(index, "The next value of the previous page"),
      limit: optional(f.integer(1, REQUEST_LIMITS.pageSize), "The most grants to list"),
      stale,
    },
    reply: replies.HISTORY,
    help: {
      about: "Shows who held a lock, for how long, and why each grant ended. Newest first.",
      examples: ["cleat history db"],
    },
  }),

  jobs: define({
    summary: "List the last run and the last success of each job",
    effect: "read",
    since: 2,
    keys: {
      ...nameFilters,
      after: optional(f.text, "The next value of the previous page"),
      limit: optional(f.integer(1, REQUEST_LIMITS.pageSize), "Jobs on a page; 100 by default"),
      stale,
    },
    reply: replies.JOB_PAGE,
    help: {
      about: "Lists the locks that have a serial, or whose holders say how their work ended, as run and once do.",
      examples: ["cleat jobs", "cleat jobs cron/ --json"],
    },
  }),

  ...ADMIN_COMMANDS,
};

export const WATCH_KEYS = {
  name: optional(f.name, "Only this lock"),
  prefix: optional(f.text, "Only names that start with this"),
  after: optional(index, "Resume after the event with this seq"),
};

type CommandTable = typeof COMMANDS & typeof HOUSEKEEPING;
export type CommandName = keyof typeof COMMANDS;
export type Housekeeping = keyof typeof HOUSEKEEPING;
export type StreamCommandName = keyof CommandTable;
export type EffectOf<Name extends StreamCommandName> = CommandTable[Name]["effect"];

/** A request once validated: durations in milliseconds, booleans as booleans, and each key under one name. */
export type Request<Name extends StreamCommandName> = { [Each in Name]: Values<CommandTable[Each]["keys"]> }[Name];
export type StreamRequest<Name extends StreamCommandName> = Request<Name> &
  Values<NonNullable<CommandTable[Name]["streamKeys"]>>;
export type WatchRequest = Values<typeof WATCH_KEYS>;
export type Replies = { [Name in CommandName]: ValueOf<CommandTable[Name]["reply"]> };
export type StreamReplies = { [Name in StreamCommandName]: ValueOf<NonNullable<CommandTable[Name]["streamReply"]>> };

export const DEFINITIONS = { ...COMMANDS, ...HOUSEKEEPING } as Readonly<Record<StreamCommandName, AnyDefinition>>;
export const COMMAND_NAMES = Object.keys(COMMANDS) as CommandName[];

export const isCommandName = (word: string): word is CommandName => Object.hasOwn(COMMANDS, word);

export const STREAM_KEYS = Object.fromEntries(
  Object.entries(DEFINITIONS).map(([name, { keys, streamKeys }]) => [name, { ...keys, ...streamKeys }]),
) as Readonly<Record<StreamCommandName, Keys>>;

/** Whether a validated request changes nothing, and so takes no place in the log. */
export function isRead(command: StreamCommandName, request: object): boolean {
  const definition = DEFINITIONS[command];
  return definition.effect !== "write" && !definition.writes?.(request);
}

const EASING = new Set(Object.entries(DEFINITIONS).flatMap(([name, { easesLoad }]) => (easesLoad ? name : [])));

/** It takes any text, since it is asked before a request is validated. */
export const easesLoad = (command: string): boolean => EASING.has(command);
