/** dlock's one interface. No call waits for a lock, and none rejects: a failure is logged, and answers false or 0. */
export interface DLocker {
  lock(name: string): Promise<boolean>;
  /** Ends the write lock, or every read lock, whoever took it. */
  unlock(name: string): Promise<boolean>;
  rLock(name: string): Promise<boolean>;
  /** Ends one read lock. */
  rUnlock(name: string): Promise<boolean>;
  /** Whether the name is held, through any interface. */
  isPresent(name: string): Promise<boolean>;
  /** How many names are held. */
  count(): Promise<number>;
}

export type NamedCall = Exclude<keyof DLocker, "count">;

const succeed = (): Promise<boolean> => Promise.resolve(true);

/** Locks nothing, and always succeeds. */
export class DNoLocker implements DLocker {
  readonly lock: DLocker["lock"] = succeed;
  readonly unlock: DLocker["unlock"] = succeed;
  readonly rLock: DLocker["rLock"] = succeed;
  readonly rUnlock: DLocker["rUnlock"] = succeed;
  readonly isPresent: DLocker["isPresent"] = succeed;
  readonly count: DLocker["count"] = () => Promise.resolve(0);
}
