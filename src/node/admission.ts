// The last step of the edge: a validated request passes the access policy, and becomes the command that the log takes.
import type { CommandName, Housekeeping, Request, StreamCommandName } from "../protocol/commands.js";
import { DEFINITIONS, isCommandName } from "../protocol/commands.js";
import type { AdminReply } from "../protocol/replies.js";
import type { Annotations, Command, Query } from "../statemachine/commands.js";

export type ListingCommand = "ls" | "jobs" | "audit" | "watch";

/** Whoever sent a request, as the access policy sees them. */
export interface Caller {
  /** The source address, which is also the default owner. */
  readonly address: string;
  /** Who they proved to be, or empty. An idempotency key belongs to one identity. */
  readonly identity: string;
  /** The same as a person knows it, for the audit trail. */
  readonly name?: string | undefined;
  /**
   * Throws `denied` unless the policy allows the request. Returns whether the request's token may act as the lock's
   * admin token; only the state machine knows whether it is one, so that verdict travels with the command. For a
   * freeze, it returns whether the caller may also thaw.
   */
  authorize(command: CommandName, request: Request<CommandName>): boolean;
  /** Throws `denied` unless the policy allows some command that needs this call. Absent where there is no policy. */
  authorizeHousekeeping?(command: Housekeeping, request: { prefix?: string }): void;
  /** Whether listings and events may show this lock to them. With no name, whether they may see the whole cluster's. */
  maySee(command: ListingCommand, name: string | undefined): boolean;
  /** Whether they may learn of a freeze, which they may if it covers some lock that they may see. */
  maySeeFreeze?(command: "freezes" | "watch", prefix: string): boolean;
  /** True if there is no policy to ask. */
  readonly maySeeAll?: boolean;
  /** Whether a reply about one lock may name this other one. Absent if they may learn of any. */
  readonly mayKnow?: ((name: string) => boolean) | undefined;
  /** What they may do to this lock, for `list_commands`. */
  commandsFor(name: string): string[];
}

/** A request that has been admitted and numbered. */
export type AdmittedCall = Command | Query;

type Admitted = Annotations & {
  owner?: string;
  token?: string;
  get_token?: boolean;
  generate_token?: boolean;
  force?: boolean;
};

/** Checks a validated request against the policy, and writes into it what the state machine cannot find out for itself. */
export function admit(command: StreamCommandName, request: object, caller: Caller, newSecret: () => string): void {
  if (!isCommandName(command)) return caller.authorizeHousekeeping?.(command, request);
  const admitted = request as Admitted;
  const mayAdmin = caller.authorize(command, request);
  if (command === "acquire" || command === "create") admitted.owner ??= caller.address;
  else if (mayAdmin && admitted.token) admitted.mayAdmin = true;
  if (command === "freeze" && mayAdmin) admitted.mayThaw = true;
  if (command === "create") admitted.token ??= newSecret();
  if (command === "admin" && (admitted.get_token || admitted.generate_token)) admitted.freshToken = newSecret();
  if (command === "audit") admitted.maySeeCluster = caller.maySee(command, undefined);
  if (command === "audit" || ((command === "ls" || command === "jobs") && !caller.maySeeAll)) {
    admitted.maySee = (name) => caller.maySee(command, name);
  } else if (command === "freezes") admitted.maySee = (prefix) => caller.maySeeFreeze?.(command, prefix) ?? true;
  else if (admitted.mayAdmin || admitted.force || command === "admin" || DEFINITIONS[command].isAdminAction)
    sign(admitted, caller);
}

/** Says who sent a command that may be an admin action. Whether it is one, only the state machine may know. */
export function sign<Signed extends Annotations>(request: Signed, { name, address }: Caller): Signed {
  request.source = address;
  if (name !== undefined) request.by = name;
  return request;
}

/** The state machine knows nothing of policies, so `list_commands` is answered on the way out. */
export function withCommands(reply: AdminReply, request: Request<"admin">, caller: Caller): AdminReply {
  return request.list_commands ? { ...reply, commands: caller.commandsFor(request.name) } : reply;
}
