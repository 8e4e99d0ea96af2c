import type { Mode } from "../../protocol/replies.js";

export interface LockOptions {
  mode?: Mode;
  ifAvailable?: boolean;
  steal?: boolean;
  signal?: AbortSignal;
}

export interface WebLock {
  readonly name: string;
  readonly mode: Mode;
  /** Not in the specification: the grant's fence. */
  readonly fence: number;
  /** Not in the specification: aborts when the lock is stolen or lost. */
  readonly signal: AbortSignal;
}

export type LockGrantedCallback<Result> = (lock: WebLock | null) => Result;

export interface LockInfo {
  name: string;
  mode: Mode;
  clientId: string;
}

export interface LockManagerSnapshot {
  held: LockInfo[];
  pending: LockInfo[];
}
