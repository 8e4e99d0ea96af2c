import type { ChildProcess } from "node:child_process";
import type { AcquireOptions, ConnectOptions } from "../../client/types.js";
import { type Refusal, toError } from "../../protocol/errors.js";
import type { GrantReply } from "../../protocol/replies.js";
import { startHelper } from "../helper-processes.js";
import { callerDescriptors } from "../supervise/descriptors.js";

export interface KeeperOrders {
  readonly connection: ConnectOptions;
  readonly names: readonly string[];
  readonly terms: AcquireOptions;
  readonly maxMs: number | undefined;
  /** Epoch milliseconds. The cluster is not told, since a grant with `until` would outlive the keeper. */
  readonly until: number | undefined;
  readonly watched: { readonly pid: number; readonly started: number } | undefined;
}

/** Once the token has been printed. A keeper whose parent goes without saying so gives the grant back. */
export const DELIVERED = "delivered";

export type KeeperNews =
  | { readonly kind: "queued"; readonly id: number }
  | { readonly kind: "granted"; readonly grant: GrantReply }
  | { readonly kind: "refused"; readonly refusal: Refusal };

/** This process's end of the one that `cleat hold` leaves behind. */
export class Keeper {
  readonly #child: ChildProcess;
  readonly #gone: Promise<void>;
  readonly #orders: KeeperOrders;

  constructor(orders: KeeperOrders) {
    this.#orders = orders;
    // It has a session of its own and none of our streams, so `$(...)` returns, and the end of a CI step spares it.
    this.#child = startHelper("keeper", callerDescriptors.leaking.map(String), "advanced");
    this.#gone = new Promise((resolve) => this.#child.once("close", () => resolve()).on("error", () => resolve()));
  }

  grant(onQueued: (waiter: { id: number }) => void): Promise<GrantReply> {
    return new Promise((resolve, reject) => {
      this.#child.on("message", (news: KeeperNews) => {
        if (news.kind === "queued") onQueued(news);
        else if (news.kind === "granted") resolve(news.grant);
        else reject(toError(news.refusal));
      });
      void this.#gone.then(() => reject(new Error("The process that was to keep the lock has ended.")));
      // They may hold a private key, so they are not arguments.
      this.#child.send(this.#orders);
    });
  }

  leaveBehind(): Promise<void> {
    return new Promise((resolve, reject) =>
      this.#child.send(DELIVERED, (error) => (error ? reject(error) : resolve())),
    );
  }

  /** Resolves once it has left the queue or given the grant back. */
  async dismiss(): Promise<void> {
    const child = this.#child;
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
    const exited = new Promise((resolve) => child.once("exit", resolve));
    if (child.connected) child.disconnect();
    await exited;
  }
}
