// Starts the command, marked so that its family can be found, and passes signals on to it.
import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, constants, openSync, unlinkSync } from "node:fs";
import { constants as system, tmpdir } from "node:os";
import { join } from "node:path";
import type { Duplex } from "node:stream";
import { ENDING_SIGNALS, isIgnored, signalExitCode } from "../interruption.js";
import { tell } from "../output.js";
import { callerDescriptors, leaveStreamsAsTheyAreOnExit } from "./descriptors.js";
import { type Family, type Root, send } from "./family.js";
import { MARK_DESCRIPTORS } from "./process-table.js";
import { SignalWitness } from "./signal-witness.js";
import { type Invocation, planStart } from "./start-plan.js";
import { explainFailure } from "./startable.js";

/** These mean something to one program, such as "reopen your log", and would kill its helpers. */
const PRIVATE_SIGNALS = ["SIGUSR1", "SIGUSR2"] as const;

export interface CommandExit {
  /** `notStarted`: it could not be executed. One that ran has `exited`, even with 126 or 127. */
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
  for (const signal of [...ENDING_SIGNALS, ...PRIVATE_SIGNALS]) {
    if (!isIgnored(signal)) process.on(signal, () => void forward(signal));
  }
  leaveStreamsAsTheyAreOnExit();

  const notStarted = async (cause: string): Promise<CommandExit> => {
    return { kind: "notStarted", code: await explainFailure(command[0], cause) };
  };
  const run = async (): Promise<CommandExit> => {
    // The mark goes both in a variable and on a descriptor: programs that drop one seldom drop the other.
    const marks = [process.env.CLEAT_RUN_MARKS, family.mark].filter(Boolean).join(",");
    const marked = openMarkedFile(family.mark);
    let invocation: Invocation;
    let child: ChildProcess;
    try {
      invocation = planStart(command, { ...variables, CLEAT_RUN_MARKS: marks }, marked);
      if (invocation.obstacle !== undefined) return notStarted(invocation.obstacle);
      child = start(invocation, isLeader);
    } finally {
      for (const descriptor of marked.values()) closeSync(descriptor);
    }
    root = child.pid === undefined ? undefined : { pid: child.pid, isLeader };
    const [exit, failure] = await Promise.all([exitOf(child), handOver(child, invocation), warn(invocation)]);
    if (failure === undefined) return exit;
    return exit.signal ? { ...exit, kind: "notStarted" } : notStarted(failure);
  };

  // `run` sets `root` before its first await.
  const exited = run()
    .catch(({ code, message }: NodeJS.ErrnoException) => notStarted(code ?? message))
    .finally(() => {
      isRunning = false;
      witness?.dismiss();
    });
  return { root, exited };
}

function start({ file, args, env, descriptors }: Invocation, detached: boolean): ChildProcess {
  const length = Math.max(...descriptors.keys()) + 1;
  const stdio = Array.from({ length }, (_, descriptor) => descriptors.get(descriptor) ?? "ignore");
  return spawn(file, args, { stdio, detached, env });
}

function exitOf(child: ChildProcess): Promise<CommandExit> {
  return new Promise((resolve, reject) => {
    child.on("error", reject);
    child.on("exit", (code, signal) => {
      resolve(signal ? { kind: "exited", code: signalExitCode(signal), signal } : { kind: "exited", code: code ?? 1 });
    });
  });
}

/** Sends the command to Perl, if that is to execute it. Resolves to the reason if it did not. */
async function handOver(child: ChildProcess, { channel }: Invocation): Promise<string | undefined> {
  if (!channel || child.pid === undefined) return undefined;
  const socket = child.stdio[channel.descriptor] as Duplex;
  let answer = "";
  socket.on("data", (bytes: Buffer) => (answer += bytes.toString()));
  // An error shows as a missing answer.
  await new Promise((resolve) => socket.on("error", resolve).on("close", resolve).end(channel.message));
  if (answer === "!") return undefined;
  const [name] = Object.entries(system.errno).find(([, number]) => answer === `!${number}`) ?? [];
  return name ?? (answer ? `system error ${answer.slice(1)}` : "perl, which was to start it, failed");
}

async function warn({ losses }: Invocation): Promise<void> {
  if (losses.length > 0) await tell(`The command runs without what could not be passed on: ${losses.join("; ")}.`);
}

/** Maps the number that the command is to have the file at to this process's descriptor. Empty if there is no file. */
function openMarkedFile(mark: string): Map<number, number> {
  // Those of the caller include the marks of any outer `cleat run`.
  const taken = [...callerDescriptors.withheld, ...callerDescriptors.leaking];
  const number = MARK_DESCRIPTORS.find((descriptor) => !taken.includes(descriptor));
  if (process.platform !== "linux" || number === undefined) return new Map();
  try {
    const path = join(tmpdir(), `cleat-run-${mark}`);
    const descriptor = openSync(path, constants.O_RDONLY | constants.O_CREAT | constants.O_EXCL, 0o400);
    unlinkSync(path);
    return new Map([[number, descriptor]]);
  } catch {
    // With no temporary directory, the variable has to do.
    return new Map();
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
