import type { ChildProcess } from "node:child_process";
import { startHelper } from "../helper-processes.js";
import { callerDescriptors } from "./descriptors.js";
import type { Root } from "./family.js";

/** All that the watchdog needs, in every message, so that a new one can take over from any. */
export interface Orders {
  readonly mark: string;
  readonly root: Root | undefined;
  /** When to send SIGKILL, by `machineNow`. */
  readonly killAt: number;
  /** How long before that to send SIGTERM. */
  readonly graceMs: number;
  /** An earlier watchdog has sent SIGTERM. */
  readonly isTerminated: boolean;
}

export type WatchdogReport = "ready" | "stopping";

/** This process's end of the watchdog. It starts another if one is killed. */
export class Watchdog {
  /** Resolves once the watchdog listens. */
  readonly ready: Promise<void>;
  /** Resolves when it sets about ending the command. */
  readonly stopping: Promise<void>;
  #onStopping: () => void = () => undefined;
  #hasStopped = false;
  #failure: Error | undefined;
  #isDismissed = false;
  #child: ChildProcess | undefined;
  #orders: Orders | undefined;

  constructor() {
    this.stopping = new Promise((resolve) => (this.#onStopping = resolve));
    this.ready = this.#start();
    // It is awaited only once the lock is held.
    this.ready.catch(() => undefined);
  }

  get hasStopped(): boolean {
    return this.#hasStopped;
  }

  /** Why there is no watchdog any more, if one was killed and could not be replaced. */
  get failure(): Error | undefined {
    return this.#failure;
  }

  /** Resolves once the orders have left this process. */
  order(orders: Omit<Orders, "isTerminated">): Promise<void> {
    const full = (this.#orders = { ...orders, isTerminated: this.#hasStopped });
    return new Promise((resolve) => (this.#child ? this.#child.send(full, () => resolve()) : resolve()));
  }

  dismiss(): void {
    this.#isDismissed = true;
    this.#child?.kill("SIGKILL");
  }

  #start(): Promise<void> {
    return new Promise((resolve, reject) => {
      // A replacement gets its orders as an argument, in case this process dies before it listens. They are in base64
      // because `ps` would otherwise show the mark, and the watchdog would count as one of the command's family.
      const orders = this.#orders ? [Buffer.from(JSON.stringify(this.#orders)).toString("base64")] : [];
      const child = startHelper("watchdog", [callerDescriptors.leaking.join(","), ...orders]);
      let isReady = false;
      this.#child = child;
      child.on("message", (report: WatchdogReport) => {
        if (report === "stopping") {
          this.#hasStopped = true;
          return this.#onStopping();
        }
        isReady = true;
        if (this.#orders) void this.order(this.#orders);
        resolve();
      });
      child.on("error", (cause) => reject(new Error(`Cannot start the watchdog: ${cause.message}`, { cause })));
      child.on("exit", (code) => {
        if (this.#isDismissed || (code === 0 && isReady)) return;
        if (!isReady) return reject(new Error("Cannot start the watchdog: it ended at once."));
        // Without a watchdog the command might outlive the lock, so it is stopped if no replacement can be started.
        this.#start().catch((error: Error) => {
          this.#failure = error;
          this.#onStopping();
        });
      });
    });
  }
}
