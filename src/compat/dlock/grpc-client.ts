import type { Locks } from "../../client/types.js";
import { checkLocks, checkOptions } from "../arguments.js";
import { CLAIM_SETTINGS, claimCalls, type ClaimSettings } from "./claim-calls.js";
import { QuietLocker } from "./quiet-locker.js";

export type DLockGrpcOptions = ClaimSettings;

/** dlock's calls, sent straight to a cluster over Cleat's gRPC. */
export class DLockGrpcClient extends QuietLocker {
  constructor(locks: Locks, options: DLockGrpcOptions = {}) {
    checkLocks("DLockGrpcClient", locks);
    checkOptions("DLockGrpcClient", options, [...CLAIM_SETTINGS]);
    super(claimCalls(() => locks, options));
  }
}
