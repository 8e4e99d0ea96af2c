// The processes and directories of a benchmark, none of which outlives it.
import { type ChildProcess, execFile, spawn, type SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), "cleat-bench-"));
const children = new Set<ChildProcess>();

process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true, maxRetries: 10 });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

export const newDirectory = (): string => mkdtempSync(join(scratch, "run-"));

export function start(command: string, args: readonly string[], options: SpawnOptions = {}): ChildProcess {
  const child = spawn(command, args, { stdio: "ignore", ...options });
  children.add(child);
  return child.on("exit", () => children.delete(child));
}

export async function stop(child: ChildProcess, signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
  if (child.exitCode === null && child.signalCode === null && child.kill(signal)) await once(child, "exit");
}

/** Runs a program to its end, and gives its standard output. */
export async function output(command: string, args: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<string> {
  const running = promisify(execFile)(command, args, { env: { ...process.env, ...env }, maxBuffer: 1 << 28 });
  children.add(running.child);
  return (await running.finally(() => children.delete(running.child))).stdout;
}

/** Polls until the check neither throws nor gives undefined or false. */
export async function until<Value>(
  what: string,
  check: () => Promise<Value | undefined | false>,
  everyMs = 50,
): Promise<Value> {
  for (const deadline = performance.now() + 90_000; performance.now() < deadline; await sleep(everyMs)) {
    const value = await check().catch(() => undefined);
    if (value !== undefined && value !== false) return value;
  }
  throw new Error(`Gave up waiting for ${what}.`);
}

export function residentMiB({ pid }: ChildProcess, field: "VmRSS" | "VmHWM" = "VmRSS"): number {
  const [, kiB] = new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8")) ?? [];
  return Math.round(Number(kiB) / 1024);
}

/** Linux counts in hundredths of a second. */
export function cpuSeconds({ pid }: ChildProcess): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1]?.split(" ") ?? [];
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

export function diskMiB(directory: string): number {
  const files = readdirSync(directory, { recursive: true, encoding: "utf8" });
  const sizeOf = (file: string): number => statSync(join(directory, file), { throwIfNoEntry: false })?.size ?? 0;
  return Math.round(files.reduce((bytes, file) => bytes + sizeOf(file), 0) / 2 ** 20);
}
