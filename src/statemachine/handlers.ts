// How each command is applied and answered. The compiler checks that every command of the protocol has a handler.
import type { StreamCommandName, StreamReplies } from "../protocol/commands.js";
import { audit, findHolder, freezeEnded, freezes } from "./admin-queries.js";
import type { Command, CommandOf, ReadName, WriteName } from "./commands.js";
import { list, listJobs } from "./listing.js";
import type { Outcome, Ticket } from "./model.js";
import { check, exists, history, readContext, tokenStateOf } from "./queries.js";
import { GRANT_ENDED, missing, PUT_OFF, type Refused, UNKNOWN_COMMAND } from "./refusals.js";
import { acquire } from "./rules/acquire.js";
import { admin } from "./rules/admin.js";
import { recordAction } from "./rules/audit.js";
import { releaseClaim, updateClaim } from "./rules/claims.js";
import { freeze, thaw } from "./rules/freezes.js";
import { cancel, confirm, downgrade, renew } from "./rules/holding.js";
import { cancelKeyed } from "./rules/keyed-cancel.js";
import { closeLease, openLease, renewLease } from "./rules/leases.js";
import { create, deleteLock, setContext } from "./rules/lifecycle.js";
import { release } from "./rules/release.js";
import { show } from "./showing.js";
import type { State } from "./state.js";
import { adminView, freezeView, grantView, holderView } from "./views.js";

export type Answer<Name extends StreamCommandName = StreamCommandName> =
  Refused | { readonly error?: undefined; readonly reply: StreamReplies[Name] };

type Success = Exclude<Outcome, Refused>;

export interface WriteHandler<Name extends WriteName> {
  /** Runs on every member, except for `open_client` and `close_client`, which `rules/clients.ts` handles. */
  apply(state: State, command: CommandOf<Name>): Outcome;
  /** Runs only on the node that holds the request. `ticket` is that of the outcome's token, unless a repeat finds it gone. */
  answer(state: State, command: CommandOf<Name>, outcome: Success, ticket: Ticket | undefined): Answer<Name>;
  /** Whether later entries are still carrying it out, in which case the answer waits. */
  isUnfinished?(state: State, command: CommandOf<Name>): boolean;
  /**
   * When the command runs without storing its idempotency key, instead of being refused: `overBudget` if the key does
   * not fit the memory budget, and `overAnyLimit` also if there are too many keys.
   */
  readonly dropsKey?: "overBudget" | "overAnyLimit";
}

export interface ReadHandler<Name extends ReadName> {
  /** A long read gives a generator, which yields wherever the node may pause. */
  read(state: State, query: CommandOf<Name>): Answer<Name> | Generator<void, Answer<Name>, void>;
}

type HandlerTable = { [Name in WriteName]: WriteHandler<Name> } & { [Name in ReadName]: ReadHandler<Name> };

const nothing = (): Answer<"cancel"> => ({ reply: {} });
const released = (_state: State, _command: unknown, { changed }: Success): Answer<"release"> => ({
  reply: { released: changed },
});
const theGrant = (state: State, _command: unknown, _outcome: Success, ticket: Ticket | undefined): Answer<"renew"> =>
  ticket?.status === "held" ? { reply: grantView(state, ticket) } : GRANT_ENDED;
const isClearing = (state: State, { name }: { name: string }): boolean =>
  state.locks.get(name)?.chore?.clearing !== undefined;

export const HANDLERS: HandlerTable = {
  acquire: {
    apply: acquire,
    answer: (state, { key, token }, outcome, ticket) => ({
      reply: tokenStateOf(state, (ticket || key ? outcome.token : undefined) ?? token, ticket),
    }),
  },
  release: {
    apply: release,
    answer: released,
    isUnfinished: (state, command) =>
      Boolean(command.force || command.mayAdmin) && command.id === undefined && isClearing(state, command),
    dropsKey: "overAnyLimit",
  },
  renew: { apply: renew, answer: theGrant, dropsKey: "overAnyLimit" },
  downgrade: { apply: downgrade, answer: theGrant, dropsKey: "overBudget" },
  create: {
    apply: create,
    answer(state, { name }, { changed, token }, ticket) {
      const grant = ticket?.status === "held" ? grantView(state, ticket) : null;
      return token !== undefined && !grant ? GRANT_ENDED : { reply: { name, created: changed, grant } };
    },
  },
  delete: {
    apply: deleteLock,
    answer: () => ({ reply: { deleted: true } }),
    isUnfinished: isClearing,
    dropsKey: "overBudget",
  },
  context: {
    read: readContext,
    apply: setContext,
    answer: (state, command) =>
      state.locks.has(command.name) ? readContext(state, command) : missing(state, command.name),
    dropsKey: "overBudget",
  },
  admin: {
    apply: admin,
    answer: (state, command) => ({ reply: adminView(state.locks.get(command.name), command) }),
    dropsKey: "overBudget",
  },
  update_claim: {
    apply: updateClaim,
    answer: (state, { name }, _outcome, ticket) => ({
      reply: { holder: ticket?.status === "held" ? holderView(state, ticket, state.locks.get(name)) : null },
    }),
    dropsKey: "overBudget",
  },
  release_claim: {
    apply: releaseClaim,
    answer: released,
    isUnfinished: (state, command) => command.all === true && isClearing(state, command),
    dropsKey: "overBudget",
  },
  exists: { read: exists },
  check: { read: check },
  ls: { read: (state, query) => list(state, query, query.maySee) },
  show: { read: show },
  history: { read: history },
  jobs: { read: (state, query) => listJobs(state, query, query.maySee) },
  freeze: {
    apply: freeze,
    answer(state, { prefix }) {
      const made = state.freezes.get(prefix);
      return made ? { reply: freezeView(state, made) } : freezeEnded(prefix);
    },
    dropsKey: "overBudget",
  },
  thaw: {
    apply: thaw,
    answer: (_state, _command, { changed }) => ({ reply: { thawed: changed } }),
    dropsKey: "overBudget",
  },
  freezes: { read: freezes },
  audit: { read: audit },

  open_client: { apply: () => UNKNOWN_COMMAND, answer: (_state, _command, { client = "" }) => ({ reply: { client } }) },
  close_client: { apply: () => UNKNOWN_COMMAND, answer: nothing },
  open_lease: { apply: (state, { lease, ttl }) => openLease(state, lease, ttl), answer: nothing },
  renew_lease: { apply: (state, { lease }) => renewLease(state, lease), answer: nothing },
  close_lease: {
    apply: (state, { lease }) => closeLease(state, lease),
    answer: nothing,
    isUnfinished: (state, { lease }) => state.rulesVersion >= 2 && state.leases.get(lease)?.closed === true,
  },
  confirm: { apply: confirm, answer: theGrant },
  cancel: { apply: cancel, answer: nothing },
  cancel_keyed: { apply: cancelKeyed, answer: nothing },
  follow: { read: (state, { token }) => ({ reply: tokenStateOf(state, token, state.tickets.get(token)) }) },
  find_holder: { read: findHolder },
  record_action: { apply: recordAction, answer: nothing },
};

const WRITES = new Map(Object.entries(HANDLERS).filter(([, handler]) => "apply" in handler));

/** Undefined for a stand-in, and for a command that a newer member forwarded and this release does not know. */
export const handlerOf = ({ op }: Command): WriteHandler<WriteName> | undefined =>
  WRITES.get(op) as WriteHandler<WriteName> | undefined;

export function execute(state: State, command: Command): Outcome {
  // If the rules have reached the version that a stand-in was waiting for, the caller can now send the real command.
  if (command.op === "unknown") return (command.version ?? Infinity) <= state.rulesVersion ? PUT_OFF : UNKNOWN_COMMAND;
  // Throwing at a command that is not known would stop every replica.
  return handlerOf(command)?.apply(state, command) ?? UNKNOWN_COMMAND;
}
