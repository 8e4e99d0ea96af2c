import type { ChildProcess } from "node:child_process";
import type { CycleFigures, WORKLOADS } from "#internal/cli/cycles.js";
import type { Crowd, CrowdShape } from "../crowd.js";

export type Workload = keyof typeof WORKLOADS;

/** Three nodes on loopback, with fsync on and default settings. */
export interface RunningSystem {
  /** How long its client runs before it is measured. */
  readonly warmupSeconds: number;
  /** Runs the system's own best client, in a process of its own. */
  drive(workload: Workload, seconds: number): Promise<CycleFigures>;
  leader(): Promise<ChildProcess>;
  processes(): ChildProcess[];
  stop(): Promise<void>;
}

/** One whose clients keep their locks by a session. */
export interface CrowdHost extends RunningSystem {
  /** Resolves once each client holds its lock or waits. Only Cleat's crowd has waiters. */
  gather(shape: CrowdShape): Promise<Crowd>;
}

/** Each has ports of its own, so that all can run at once. */
export interface System<Running extends RunningSystem = RunningSystem> {
  readonly name: string;
  /** What to install, if it is not there. */
  missing(): string | undefined;
  /** `warm`, the default, first gives compiled code the time to be in place. */
  start(warm?: boolean): Promise<Running>;
}

export const NODES = [0, 1, 2];
