import { type CommandName, type Housekeeping, isCommandName, type Request, type StreamCommandName } from "../protocol/commands.js";
import type { Annotations } from "../statemachine/commands.js";
import type { Viewer } from "./caller-stream.js";

/** What a node needs to know of whoever sent a request. The API supplies it from the access policy. */
export interface Requester extends Viewer {
  /** The source address, which is also the default owner. */
  readonly address: string;
  /** Who they proved to be, or empty. An idempotency key belongs to one identity. */
  readonly identity: string;
  /**
   * Throws `denied` unless the policy allows the request. Returns whether the request's token may act as the lock's
   * admin token; only the state machine knows whether it is one, so that verdict travels with the command.
   */
  authorize<Name extends CommandName>(command: Name, request: Request<Name>): boolean;
  /** Throws `denied` unless the policy allows some command that needs this call. Absent where there is no policy. */
  authorizeHousekeeping?(command: Housekeeping): void;
}

type Admitted = Annotations & { owner?: string; token?: string; get_token?: boolean; generate_token?: boolean };

/** Checks a validated request against the policy, and writes into it what the state machine cannot find out for itself. */
export function admit(
  command: StreamCommandName,
  request: object,
  requester: Requester,
  newSecret: () => string,
): void {
  if (!isCommandName(command)) return requester.authorizeHousekeeping?.(command);
  const admitted = request as Admitted;
  const mayAdmin = requester.authorize(command, request as Request<CommandName>);
  if (command === "acquire" || command === "create") admitted.owner ??= requester.address;
  else if (mayAdmin && admitted.token) admitted.mayAdmin = true;
  if (command === "create") admitted.token ??= newSecret();
  if (command === "admin" && (admitted.get_token || admitted.generate_token)) admitted.freshToken = newSecret();
}
