import type { Logger } from "../logger.js";
import type { DLocker, NamedCall } from "./locker.js";

/** dlock's calls before `QuietLocker` hides their errors: one that fails rejects. */
export interface Calls {
  named(call: NamedCall, name: string, signal?: AbortSignal): Promise<boolean>;
  count(signal?: AbortSignal): Promise<number>;
}

/** dlock's interface has no errors, so this turns each failure into false or 0. */
export class QuietLocker implements DLocker {
  readonly #calls: Calls;

  constructor(calls: Calls) {
    this.#calls = calls;
  }

  lock(name: string): Promise<boolean> {
    return this.#named("lock", name);
  }

  unlock(name: string): Promise<boolean> {
    return this.#named("unlock", name);
  }

  rLock(name: string): Promise<boolean> {
    return this.#named("rLock", name);
  }

  rUnlock(name: string): Promise<boolean> {
    return this.#named("rUnlock", name);
  }

  isPresent(name: string): Promise<boolean> {
    return this.#named("isPresent", name);
  }

  count(): Promise<number> {
    return this.#calls.count().catch(() => 0);
  }

  #named(call: NamedCall, name: string): Promise<boolean> {
    return this.#calls.named(call, name).catch(() => false);
  }
}

/** The fields `name`, `lock` and `value` are those that dlock logs. */
export function logged(calls: Calls, logger: Logger | undefined): Calls {
  async function log<Result>(call: string, fields: object, key: string, outcome: Promise<Result>): Promise<Result> {
    try {
      const result = await outcome;
      logger?.debug?.({ ...fields, [key]: result }, call);
      return result;
    } catch (error) {
      logger?.error?.({ ...fields, err: error }, `${call} failed`);
      throw error;
    }
  }
  return {
    named: (call, name, signal) => log(call, { name }, "lock", calls.named(call, name, signal)),
    count: (signal) => log("count", {}, "value", calls.count(signal)),
  };
}
