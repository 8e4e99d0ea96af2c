import type { Housekeeping } from "../node/admission.js";
import type { CommandName, Request } from "../protocol/requests.js";

/** Whoever sent a request, with the access policy's view of them. */
export interface Caller {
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
  /** Whether they may learn that a lock exists. Absent if they may learn of any. */
  readonly mayKnow?: ((name: string) => boolean) | undefined;
  /** Whether listings and events may show this lock to them. */
  maySee(command: "ls" | "watch", name: string): boolean;
  /** What they may do to this lock, for `list_commands`. */
  commandsFor(name: string): string[];
}
