// Cleat, etcd and ZooKeeper, one after another. Each round starts fresh clusters, so that drift touches all alike.
import { setTimeout as sleep } from "node:timers/promises";
import type { CycleFigures } from "#internal/cli/cycles.js";
import { residentMiB } from "../processes.js";
import { figure, median, printTable, progress, withSpread } from "../report.js";
import { cleat } from "../systems/cleat.js";
import { etcd } from "../systems/etcd.js";
import type { RunningSystem, System } from "../systems/system.js";
import { zookeeper } from "../systems/zookeeper.js";

interface Measure {
  readonly label: string;
  readonly better: "higher" | "lower";
  readonly take: (system: RunningSystem) => Promise<number>;
}

/** One worker's longest pause when the leader gets this signal. */
export async function pauseAfter(system: RunningSystem, signal: NodeJS.Signals, seconds = 10): Promise<CycleFigures> {
  const leader = await system.leader();
  const fault = sleep((system.warmupSeconds + 2) * 1000).then(() => leader.kill(signal));
  const [figures] = await Promise.all([system.drive("single", seconds), fault]);
  // A pause that outlasted the run would not be counted, and would pass for a short one.
  const busyMs = figures.cyclesPerSecond * seconds * figures.p50Ms + figures.maxMs;
  if (busyMs < seconds * 400) throw new Error(`The client did not recover from ${signal} within the run.`);
  return figures;
}

const rate = (workload: "spread" | "fleet" | "hot", seconds: number): Measure => ({
  label: `\`${workload}\` (cycles/s)`,
  better: "higher",
  take: async (system) => (await system.drive(workload, seconds)).cyclesPerSecond,
});

const MEASURES: readonly Measure[] = [
  rate("spread", 8),
  rate("fleet", 8),
  rate("hot", 5),
  { label: "`single` (median ms)", better: "lower", take: async (system) => (await system.drive("single", 5)).p50Ms },
  {
    label: "Largest node after those (MiB)",
    better: "lower",
    take: (system) => Promise.resolve(Math.max(...system.processes().map((node) => residentMiB(node)))),
  },
  // Last, since it leaves a node dead.
  {
    label: "`failover` (longest ms)",
    better: "lower",
    take: async (system) => (await pauseAfter(system, "SIGKILL")).maxMs,
  },
];

export async function compare(runs: number): Promise<void> {
  const systems = [cleat, etcd, zookeeper];
  const results = new Map<System, number[][]>();
  for (const system of systems) {
    const missing = system.missing();
    if (missing) console.log(`${system.name} is not installed. On Debian: apt-get install ${missing}`);
    else
      results.set(
        system,
        MEASURES.map(() => []),
      );
  }
  for (let round = 1; round <= runs; round += 1) {
    for (const [system, samples] of results) {
      const running = await system.start();
      for (const [row, { label, take }] of MEASURES.entries()) {
        const value = await take(running);
        samples[row]?.push(value);
        progress(`round ${round}: ${system.name} ${label} ${figure(value)}`);
      }
      await running.stop();
    }
  }
  const rows = MEASURES.map(({ label, better }, row) => {
    const samples = systems.map((system) => results.get(system)?.[row]);
    const [ours = NaN, ...peers] = samples.flatMap((values) => (values ? median(values) : []));
    const ratio = ours / (better === "higher" ? Math.max(...peers) : Math.min(...peers));
    const cells = samples.map((values) => (values ? withSpread(values) : "not installed"));
    return [label, ...cells, peers.length > 0 ? `${figure(ratio)}×` : "no peer"];
  });
  printTable(
    "Against etcd and ZooKeeper",
    ["Workload", ...systems.map(({ name }) => name), "Cleat ÷ better peer"],
    rows,
  );
}
