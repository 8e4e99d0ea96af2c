import { constants } from "node:os";
import { IGNORED_SIGNALS } from "./supervise/entry.js";

export const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/** A handler is not the same as ignoring these: it would have the faulting instruction, read or write tried for ever. */
const NOT_TO_BE_CAUGHT = ["SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGTTIN", "SIGTTOU"];

/** Whether the caller had this signal ignored, as nohup does with SIGHUP. */
export function isIgnored(signal: NodeJS.Signals): boolean {
  return IGNORED_SIGNALS.includes(constants.signals[signal]);
}

/** Node has reset the ignored signals and cannot ignore one, so each gets a handler that does nothing. */
export function keepIgnoringSignals(): void {
  for (const signal of Object.keys(constants.signals) as NodeJS.Signals[]) {
    if (isIgnored(signal) && !NOT_TO_BE_CAUGHT.includes(signal)) process.on(signal, () => undefined);
  }
}

/** What a shell reports for a program that this signal ended. */
export function signalExitCode(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** Turns a signal that would end the process into an abort, so that it can leave the queue first. A second one ends it. */
export class Interruption {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  #received: NodeJS.Signals | undefined;

  readonly #listener = (signal: NodeJS.Signals): void => {
    if (this.#received !== undefined) return this.die();
    this.#received = signal;
    this.#controller.abort();
  };

  constructor() {
    for (const signal of ENDING_SIGNALS) if (!isIgnored(signal)) process.on(signal, this.#listener);
  }

  /** Undefined until a signal has come. */
  get exitCode(): number | undefined {
    return this.#received && signalExitCode(this.#received);
  }

  stop(): void {
    for (const signal of ENDING_SIGNALS) process.off(signal, this.#listener);
  }

  /** Ends the process by the signal that came. Unlike `process.exit`, this does not wait for a blocked write. */
  die(): void {
    this.stop();
    process.kill(process.pid, this.#received);
  }
}
