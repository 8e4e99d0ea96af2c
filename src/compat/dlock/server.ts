import type { Locks } from "../../client/types.js";
import { CleatError } from "../../protocol/errors.js";
import { checkLocks, checkOptions, checkText } from "../arguments.js";
import { CLAIM_SETTINGS, claimCalls, type ClaimSettings } from "./claim-calls.js";
import { type Handler, httpHandler } from "./http-handler.js";
import { QuietLocker } from "./quiet-locker.js";

export interface DLockServerOptions extends ClaimSettings {
  /** Where `handler` is mounted, such as `/lock/`. Without it, a remote caller's name is its request's whole path. */
  prefix?: string;
  /** Keep the locks in this client's cluster. By default they are in this process's memory. */
  locks?: Locks;
}

/** dlock embedded in the application, for its own calls and for those that arrive over HTTP. */
export class DLockServer extends QuietLocker implements AsyncDisposable {
  /** For `http.createServer`, or a framework's `use`. It checks no credentials: put middleware before it. */
  readonly handler: Handler;
  readonly #source: LockSource;

  constructor(options: DLockServerOptions = {}) {
    checkOptions("DLockServer", options, ["prefix", "locks", ...CLAIM_SETTINGS]);
    const prefix = checkText("prefix", options.prefix ?? "", { mayBeEmpty: true });
    const source = new LockSource(options.locks && checkLocks("DLockServer", options.locks));
    const calls = claimCalls(() => source.open(), options);
    super(calls);
    this.#source = source;
    this.handler = httpHandler(calls, prefix && `/${prefix}/`.replace(/^\/+|\/+$/g, "/"));
  }

  /** Later calls answer false. Locks in memory are dropped; a cluster's stay, and its client stays open. */
  close(): Promise<void> {
    return this.#source.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** The locks that were given, or else embedded ones, whose code is loaded by the first call. */
class LockSource {
  readonly #given: Locks | undefined;
  #embedded: Promise<Locks> | undefined;
  #isClosed = false;

  constructor(given: Locks | undefined) {
    this.#given = given;
  }

  open(): Locks | Promise<Locks> {
    if (this.#isClosed) throw new CleatError("unavailable", "This DLockServer has been closed.");
    return this.#given ?? (this.#embedded ??= import("../embedded.js").then((module) => module.startEmbeddedLocks()));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await (await this.#embedded)?.close();
  }
}
