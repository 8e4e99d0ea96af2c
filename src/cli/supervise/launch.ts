// Starts the command, marked so that its family can be found, and passes signals on to it.
import { type ChildProcess, type IOType, spawn } from "node:child_process";
import { closeSync, constants, openSync, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ENDING_SIGNALS, signalExitCode } from "../interruption.js";
import { tell } from "../output.js";
import { type Family, type Root, send } from "./family.js";
import { MARK_DESCRIPTOR } from "./process-table.js";
import { SignalWitness } from "./signal-witness.js";

/** As shells have them. */
const EXIT_NOT_EXECUTABLE = 126;
const EXIT_NOT_FOUND = 127;

/** These mean something to one program, such as "reopen your log", and would kill its helpers. */
const PRIVATE_SIGNALS = ["SIGUSR1", "SIGUSR2"] as const;

export interface CommandExit {
  readonly kind: "exited" | "notStarted";
  /** As a shell would report it. */
  readonly code: number;
  readonly signal?: NodeJS.Signals;
}

export interface Launched {
  /** Undefined if it could not be started. */
  readonly root: Root | undefined;
  readonly exited: Promise<CommandExit>;
}

export type CommandLine = readonly [program: string, ...args: string[]];

export function launch(command: CommandLine, variables: Record<string, string>, family: Family): Launched {
  const isLeader = !hasControllingTerminal();
  const witness = isLeader ? undefined : new SignalWitness();
  let isRunning = true;
  let root: Root | undefined;

  const forward = async (signal: NodeJS.Signals): Promise<void> => {
    if ((await witness?.sawSignal()) || !isRunning || !root) return;
    if (PRIVATE_SIGNALS.some((known) => known === signal)) send(root.pid, signal);
    else family.signalGroup(signal);
  };
  // These handlers are never removed, so a late signal cannot end this process between the command's exit and release.
  for (const signal of [...ENDING_SIGNALS, ...PRIVATE_SIGNALS]) process.on(signal, () => void forward(signal));

  const exited = new Promise<CommandExit>((resolve, reject) => {
    const child = spawnMarked(command, variables, family.mark, isLeader);
    root = child.pid === undefined ? undefined : { pid: child.pid, isLeader };
    child.on("error", reject);
    child.on("exit", (code, signal) => {
      resolve(signal ? { kind: "exited", code: signalExitCode(signal), signal } : { kind: "exited", code: code ?? 1 });
    });
  })
    .catch(async (error: NodeJS.ErrnoException): Promise<CommandExit> => {
      return { kind: "notStarted", code: await explainFailure(command[0], error) };
    })
    .finally(() => {
      isRunning = false;
      witness?.dismiss();
    });
  return { root, exited };
}

/** The mark goes both in a variable and on a descriptor: programs that drop one seldom drop the other. */
function spawnMarked(
  [program, ...args]: CommandLine,
  variables: Record<string, string>,
  mark: string,
  detached: boolean,
): ChildProcess {
  const marks = [process.env.CLEAT_RUN_MARKS, mark].filter(Boolean).join(",");
  const stdio: (IOType | number)[] = ["inherit", "inherit", "inherit"];
  const marked = openMarkedFile(marks);
  if (marked !== undefined) stdio.push(...Array<IOType>(MARK_DESCRIPTOR - stdio.length).fill("ignore"), marked);
  try {
    return spawn(program, args, { stdio, detached, env: { ...process.env, ...variables, CLEAT_RUN_MARKS: marks } });
  } finally {
    if (marked !== undefined) closeSync(marked);
  }
}

/** The file replaces the descriptor of any outer `cleat run`, so its name keeps as many of their marks as fit. */
function openMarkedFile(marks: string): number | undefined {
  if (process.platform !== "linux") return undefined;
  try {
    const path = join(tmpdir(), `cleat-run-${marks.slice(-240)}`);
    const descriptor = openSync(path, constants.O_RDONLY | constants.O_CREAT | constants.O_EXCL, 0o400);
    unlinkSync(path);
    return descriptor;
  } catch {
    // With no temporary directory, the variable has to do.
    return undefined;
  }
}

function hasControllingTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", constants.O_RDONLY | constants.O_NONBLOCK));
    return true;
  } catch {
    return false;
  }
}

async function explainFailure(program: string, { code, message }: NodeJS.ErrnoException): Promise<number> {
  if (code !== "ENOENT") {
    await tell(`Cannot run ${program}: ${code === "EACCES" ? "it is not executable" : message}.`);
    return EXIT_NOT_EXECUTABLE;
  }
  const advice = /\s/.test(program) ? " For a line of shell, write: -- sh -c '...'" : "";
  await tell(`Cannot run ${program}: there is no such command.${advice}`);
  return EXIT_NOT_FOUND;
}
