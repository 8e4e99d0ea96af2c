import { randomUUID } from "node:crypto";
import type { AcquireOptions, Grant, Locks } from "../../client/types.js";
import { hasCode } from "../../protocol/errors.js";
import { onAbort } from "../../runtime/abort.js";
import { checkLocks, checkOptions, checkText } from "../arguments.js";
import { Names } from "./names.js";
import { type LockRequest, parseRequestArguments } from "./request-arguments.js";
import { SCOPE, takeSnapshot } from "./snapshot.js";
import { TaskQueue } from "./task-queue.js";
import type { LockGrantedCallback, LockManagerSnapshot, LockOptions } from "./types.js";

export interface LockManagerOptions {
  /** Put before each name in Cleat. It does the job of a browser's origin. */
  prefix?: string;
  /** What `query` shows for this manager's requests. Default: a random UUID. */
  clientId?: string;
}

/** The W3C Web Locks API across machines. A lock ends with the client's lease, as in a browser it ends with its tab. */
export class LockManager {
  readonly clientId: string;
  readonly #locks: Locks;
  readonly #names: Names;
  readonly #tasks = new TaskQueue();

  constructor(locks: Locks, options: LockManagerOptions = {}) {
    checkOptions("LockManager", options, ["prefix", "clientId"]);
    this.#locks = checkLocks("LockManager", locks);
    this.#names = new Names(checkText("prefix", options.prefix ?? "", { mayBeEmpty: true }));
    this.clientId = checkText("clientId", options.clientId ?? randomUUID());
  }

  request<Result>(name: string, callback: LockGrantedCallback<Result>): Promise<Awaited<Result>>;
  request<Result>(name: string, options: LockOptions, callback: LockGrantedCallback<Result>): Promise<Awaited<Result>>;
  async request(...given: unknown[]): Promise<unknown> {
    const request = parseRequestArguments(given);
    const { callback, signal } = request;
    const { stored, note, done } = this.#names.use(request.name);
    try {
      const grant = await this.#acquire(request, stored, note);
      if (!grant) return await callback(null);
      // An abort counts until the callback is called, even if the grant is here already.
      if (signal?.aborted) void this.#release(grant);
      signal?.throwIfAborted();
      return await this.#hold(request, grant);
    } finally {
      done();
    }
  }

  query(): Promise<LockManagerSnapshot> {
    return this.#tasks.read(() => takeSnapshot(this.#locks, this.#names));
  }

  /** Null if `ifAvailable` found the lock busy. */
  #acquire({ mode, ifAvailable, steal, signal }: LockRequest, name: string, note?: string): Promise<Grant | null> {
    return new Promise((resolve, reject) => {
      const withdrawal = new AbortController();
      let over = Promise.resolve();
      const abort = (): void => {
        reject(signal?.reason as Error);
        void this.#tasks.write(() => (withdrawal.abort(), over));
      };
      const granted = async (grant: Grant): Promise<void> => (signal?.aborted ? letGo(grant) : resolve(grant));
      const failed = (error: Error): void => {
        if (ifAvailable && hasCode(error, "busy")) resolve(null);
        else reject(hasCode(error, "lost") ? toAbortError(error) : error);
      };
      const terms: AcquireOptions = { mode, steal, note, wait: ifAvailable ? 0 : "forever", signal: withdrawal.signal };
      const claim = { scope: SCOPE, holder: this.clientId };

      const stopListening = onAbort(signal, abort);
      // The task is done once the request has its place in the queue, which may be long before its grant.
      const takePlace = (placed: () => void): void => {
        if (signal?.aborted) return placed();
        over = this.#locks
          .acquire(name, { ...terms, claim, onQueued: placed })
          .then(granted, failed)
          .finally(() => {
            stopListening();
            placed();
          });
      };
      this.#tasks.write(() => new Promise<void>(takePlace)).catch(reject);
    });
  }

  /** Rejects as soon as the grant is lost, though nothing can stop the callback. */
  #hold({ name, mode, callback }: LockRequest, grant: Grant): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const broken = new AbortController();
      const lose = (): void => {
        broken.abort(toAbortError(grant.signal.reason as Error));
        reject(broken.signal.reason as Error);
      };
      // As in a browser, a request that was granted has its callback called, even if a thief came right behind it.
      if (grant.signal.aborted) lose();
      else grant.signal.addEventListener("abort", lose);
      const lock = Object.freeze({ name, mode, fence: grant.fence, signal: broken.signal });
      const release = (): Promise<void> => {
        // If the callback blocked the event loop until the lease expired, this call makes the client notice the loss.
        grant.remainingMs();
        grant.signal.removeEventListener("abort", lose);
        return this.#release(grant);
      };
      new Promise((settle) => settle(callback(lock))).finally(release).then(resolve, reject);
    });
  }

  #release(grant: Grant): Promise<void> {
    return this.#tasks.write(() => letGo(grant));
  }
}

/** A release that fails is no failure of the request: the client goes on trying, or its lease ends. */
function letGo(grant: Grant): Promise<void> {
  return grant.release().catch(() => undefined);
}

function toAbortError(cause: Error): DOMException {
  return Object.assign(new DOMException(cause.message, "AbortError"), { cause });
}
