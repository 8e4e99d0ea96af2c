// On a terminal the command shares this process's group, so Ctrl-C reaches it directly. Passing that on would deliver it
// twice, which many programs take for "quit now, without cleaning up". Node is not told who sent a signal, so an idle shell
// sits in the group: if the signal reached it too, then it went to the whole group.
import { type ChildProcessByStdio, spawn } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import { IGNORING_STEPS } from "./entry.js";

const SIGNALLED = 42;
/** A signal that is ignored is never asked about. If it ended the shell, the next signal would be taken for it. */
const IGNORING = IGNORING_STEPS.map((step) => `${step};`).join("");
const SCRIPT = `trap 'exit ${SIGNALLED}' HUP INT QUIT TERM USR1 USR2; ${IGNORING} while read -r line; do echo; done`;

interface Shell {
  readonly child: ChildProcessByStdio<Writable, Readable, null>;
  /** Resolves when it has ended, to whether a signal to the group did that. */
  readonly ended: Promise<boolean>;
}

function startShell(): Shell {
  const child = spawn("/bin/sh", ["-c", SCRIPT], { stdio: ["pipe", "pipe", "ignore"], env: {} });
  child.stdin.on("error", () => undefined);
  const ended = new Promise<boolean>((resolve) => {
    child.on("error", () => resolve(false));
    child.on("exit", (code, signal) => resolve(code === SIGNALLED || (signal !== null && signal !== "SIGKILL")));
  });
  return { child, ended };
}

export class SignalWitness {
  #shell = startShell();

  /** Whether the signal that this process has just got went to its whole group. */
  async sawSignal(): Promise<boolean> {
    const shell = this.#shell;
    // A shell with a signal pending runs its trap before it can answer.
    const answered = new Promise<undefined>((resolve) => shell.child.stdout.once("data", () => resolve(undefined)));
    shell.child.stdin.write("\n");
    const wasSignalled = await Promise.race([answered, shell.ended]);
    if (wasSignalled !== undefined && shell === this.#shell) this.#shell = startShell();
    return wasSignalled ?? false;
  }

  dismiss(): void {
    this.#shell.child.kill("SIGKILL");
  }
}
