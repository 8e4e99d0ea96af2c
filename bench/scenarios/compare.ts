// Cleat against its peers. Each round starts fresh clusters of all, and takes each measure of them in turn, so that the
// host's drift touches all alike. A ratio is between figures of one round.
import { setTimeout as sleep } from "node:timers/promises";
import type { CycleFigures } from "#internal/cli/cycles.js";
import { cpuSeconds, residentMiB } from "../processes.js";
import { figure, printTable, progress, withSpread } from "../report.js";
import { cleat, type CleatCluster } from "../systems/cleat.js";
import { type Driver, goDriver, nodeDriver, pythonDriver } from "../systems/drivers.js";
import { etcd } from "../systems/etcd.js";
import { redlock } from "../systems/redlock.js";
import type { RunningSystem, System } from "../systems/system.js";
import { zookeeper } from "../systems/zookeeper.js";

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

const SECONDS = 6;
const REST = nodeDriver("rest", { KEYED: "acquire" });
const PEERS = [etcd, zookeeper, redlock];
/** Those that replicate by consensus and give a fence, as Cleat does. */
const LIKE_PEERS = [etcd, zookeeper];

interface Sample {
  readonly value: number;
  /** Of all the nodes together, for each cycle. */
  readonly cpuMicros?: number;
}

interface Measure {
  readonly label: string;
  readonly best: (...values: number[]) => number;
  readonly take: (system: RunningSystem) => Promise<Sample>;
}

/** The processor's time is read within the measured seconds, with room for the driver to start. */
async function withCpu(
  system: RunningSystem,
  driving: Promise<CycleFigures>,
  figureName: keyof CycleFigures = "cyclesPerSecond",
): Promise<Sample> {
  const read = async (afterSeconds: number): Promise<number> => {
    await sleep((system.warmupSeconds + afterSeconds) * 1000);
    return system.processes().reduce((sum, node) => sum + cpuSeconds(node), 0);
  };
  const [figures, before, after] = await Promise.all([driving, read(1), read(SECONDS)]);
  return { value: figures[figureName], cpuMicros: (1e6 * (after - before)) / (SECONDS - 1) / figures.cyclesPerSecond };
}

const rate = (workload: "spread" | "fleet" | "hot"): Measure => ({
  label: `\`${workload}\` (cycles/s)`,
  best: Math.max,
  take: (system) => withCpu(system, system.drive(workload, SECONDS)),
});

const SPREAD = rate("spread");

const MEASURES: readonly Measure[] = [
  {
    label: "`single` (median ms)",
    best: Math.min,
    take: (system) => withCpu(system, system.drive("single", SECONDS), "p50Ms"),
  },
  rate("hot"),
  rate("fleet"),
  SPREAD,
  {
    label: "Largest node after those (MiB)",
    best: Math.min,
    take: (system) => Promise.resolve({ value: Math.max(...system.processes().map((node) => residentMiB(node))) }),
  },
];

/** It leaves a node dead, so it comes last. */
const FAILOVER: Measure = {
  label: "`failover` (longest ms)",
  best: Math.min,
  take: async (system) => ({ value: (await pauseAfter(system, "SIGKILL", SECONDS + 2)).maxMs }),
};

/** By the label of a measure or a caller, and then by the name of a system. */
type Round = Map<string, Map<string, Sample>>;

async function runRound(peers: readonly System[], callers: readonly [string, Driver][]): Promise<Round> {
  const round: Round = new Map();
  const note = (label: string, { name }: System, sample: Sample): void => {
    round.set(label, (round.get(label) ?? new Map<string, Sample>()).set(name, sample));
    progress(`${name}: ${label} ${figure(sample.value)}`);
  };
  const running = new Map<System, RunningSystem>();
  const others: [System, RunningSystem][] = [];
  for (const peer of peers) others.push([peer, await peer.start()]);
  const ours: CleatCluster = await cleat.start();
  for (const [system, started] of [[cleat, ours] as const, ...others]) running.set(system, started);
  const takeAll = async ({ label, take }: Measure): Promise<void> => {
    for (const [system, started] of running) note(label, system, await take(started));
  };
  for (const measure of MEASURES) await takeAll(measure);
  // So far, only the code of the stream has been compiled.
  await ours.driveWith(REST, "spread", SECONDS);
  for (const [label, driver] of callers)
    note(label, cleat, await withCpu(ours, ours.driveWith(driver, "spread", SECONDS)));
  await takeAll(FAILOVER);
  await Promise.all(Array.from(running.values(), (started) => started.stop()));
  return round;
}

async function findCallers(): Promise<[label: string, driver: Driver][]> {
  const callers: [string, Driver | undefined][] = [
    ["REST, with `wait` and an `Idempotency-Key`", REST],
    ["The Go client", await goDriver()],
    ["The Python client", pythonDriver()],
  ];
  for (const [label, driver] of callers)
    if (!driver) console.log(`${label} is left out: its language is not installed.`);
  return callers.flatMap(([label, driver]) => (driver ? [[label, driver]] : []));
}

export async function compare(runs: number): Promise<void> {
  const wanted = PEERS.filter(({ name }) => process.env.ONLY?.split(",").includes(name) ?? true);
  const peers = wanted.filter((peer) => {
    const missing = peer.missing();
    if (missing) console.log(`${peer.name} is not installed. On Debian: apt-get install ${missing}`);
    return !missing;
  });
  const callers = await findCallers();
  const rounds: Round[] = [];
  while (rounds.length < runs) rounds.push(await runRound(peers, callers));
  printRounds(
    rounds,
    [cleat, ...peers],
    callers.map(([label]) => label),
  );
}

function printRounds(rounds: readonly Round[], systems: readonly System[], callers: readonly string[]): void {
  const cell = (label: string, { name }: System, part: keyof Sample): string =>
    withSpread(rounds.map((round) => round.get(label)?.get(name)?.[part] ?? NaN));
  const ratio = (label: string, { label: theirLabel, best }: Measure, peers: readonly System[]): string => {
    if (!peers.some((peer) => systems.includes(peer))) return "no peer";
    const ratios = rounds.map((round) => {
      const theirs = peers.flatMap(({ name }) => round.get(theirLabel)?.get(name)?.value ?? []);
      return (round.get(label)?.get(cleat.name)?.value ?? NaN) / best(...theirs);
    });
    return withSpread(ratios);
  };
  const names = systems.map(({ name }) => name);
  printTable(
    "Against the peers",
    ["Workload", ...names, "÷ the better of etcd and ZooKeeper", "÷ Redlock"],
    [...MEASURES, FAILOVER].map((measure) => [
      measure.label,
      ...systems.map((system) => cell(measure.label, system, "value")),
      ...[LIKE_PEERS, [redlock]].map((peers) => ratio(measure.label, measure, peers)),
    ]),
  );
  printTable(
    "CPU of all three nodes for a cycle (µs)",
    ["Workload", ...names],
    MEASURES.filter(({ label }) => rounds[0]?.get(label)?.get(cleat.name)?.cpuMicros !== undefined).map(({ label }) => [
      label.replace(/ \(.*/, ""),
      ...systems.map((system) => cell(label, system, "cpuMicros")),
    ]),
  );
  printTable(
    "`spread` by other callers",
    ["Caller", "Cycles/s", "÷ etcd's `spread`", "CPU of the nodes for a cycle (µs)"],
    callers.map((label) => [
      label,
      cell(label, cleat, "value"),
      ratio(label, SPREAD, [etcd]),
      cell(label, cleat, "cpuMicros"),
    ]),
  );
}
