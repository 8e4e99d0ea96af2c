import type { Requester } from "../node/admission.js";

/** Whoever sent a request, with the access policy's view of them. */
export interface Caller extends Requester {
  /** Whether they may learn that a lock exists. Absent if they may learn of any. */
  readonly mayKnow?: ((name: string) => boolean) | undefined;
}
