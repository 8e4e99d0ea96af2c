// The programs that drive a system through a workload. All take the same arguments, and print the same figures.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { type CycleFigures, type WorkloadShape, WORKLOADS } from "#internal/cli/cycles.js";
import { newDirectory, output, PROJECT } from "../processes.js";
import type { Workload } from "./system.js";

export interface Driver {
  readonly command: readonly [program: string, ...args: string[]];
  readonly env?: NodeJS.ProcessEnv;
}

interface Drive {
  readonly endpoints: readonly string[];
  readonly workload: Workload | WorkloadShape;
  readonly warmupSeconds: number;
  readonly seconds: number;
}

export async function runDriver({ command: [program, ...args], env }: Driver, drive: Drive): Promise<CycleFigures> {
  const { endpoints, workload, warmupSeconds, seconds } = drive;
  const { workers, locks, clients } = typeof workload === "string" ? WORKLOADS[workload] : workload;
  const terms = [endpoints.join(","), workers, locks, clients, warmupSeconds, seconds].map(String);
  return JSON.parse(await output(program, [...args, ...terms], env)) as CycleFigures;
}

export function nodeDriver(name: "rest" | "redlock", env: NodeJS.ProcessEnv = {}): Driver {
  return { command: [process.execPath, join(PROJECT, `build/bench/drivers/${name}.js`)], env };
}

const isInstalled = (program: string): boolean => !spawnSync(program, ["--help"]).error;

/** Undefined if there is no Python. */
export function pythonDriver(): Driver | undefined {
  if (!isInstalled("python3")) return undefined;
  const env = { PYTHONPATH: join(PROJECT, "clients/python"), PYTHONDONTWRITEBYTECODE: "1" };
  return { command: ["python3", join(PROJECT, "bench/drivers/python.py")], env };
}

/** Undefined if there is no Go. */
export async function goDriver(): Promise<Driver | undefined> {
  if (!isInstalled("go")) return undefined;
  const program = join(newDirectory(), "driver");
  await output("sh", [
    "-c",
    'cd "$1" && go build -buildvcs=false -o "$2"',
    "sh",
    join(PROJECT, "bench/drivers/go"),
    program,
  ]);
  return { command: [program] };
}
