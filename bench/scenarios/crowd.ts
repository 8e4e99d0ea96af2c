// Thousands of default clients, each with a connection, a lease of 10 s and a lock: what they cost while idle, and
// whether they keep their locks when nodes fail. CLIENTS=400,4000 sets the sizes, ONLY=TEXT picks rows by title, and
// IDLE=1 leaves the faults out.
import { setTimeout as sleep } from "node:timers/promises";
import { cpuSeconds, residentMiB, stop } from "../processes.js";
import { figure, printTable, progress, withSpread } from "../report.js";
import { CleatCluster } from "../systems/cleat.js";
import { etcd } from "../systems/etcd.js";
import type { CrowdHost, RunningSystem } from "../systems/system.js";
import { zookeeper } from "../systems/zookeeper.js";

/** For compiled code and heaps to settle after the crowd has gathered. */
const SETTLE_MS = 8000;
const IDLE_MS = 10_000;
/** A lease that was not renewed after the fault has run out by then. */
const AFTERMATH_MS = 11_000;

type Fault = (system: RunningSystem) => Promise<void>;

const toLeader =
  (signal: NodeJS.Signals): Fault =>
  async (system) => {
    const leader = await system.leader();
    const node = system instanceof CleatCluster ? system.nodes.find(({ process }) => process === leader) : undefined;
    if (signal === "SIGSTOP") leader.kill(signal);
    else await stop(leader, signal);
    await sleep(AFTERMATH_MS);
    await stop(leader);
    await node?.restart();
  };

async function restartInTurn(system: RunningSystem): Promise<void> {
  for (const node of (system as CleatCluster).nodes) {
    await stop(node.process, "SIGTERM");
    await node.restart();
  }
  await sleep(AFTERMATH_MS);
}

/** Each list strikes a fresh crowd. A node that comes back has no clients, so the second fault moves more of them. */
const CLEAT_FAULTS: Record<string, Fault>[] = [
  { killed: toLeader("SIGKILL"), stopped: toLeader("SIGTERM") },
  { frozen: toLeader("SIGSTOP"), "all restarted": restartInTurn },
];
const PEER_FAULTS = [{ killed: toLeader("SIGKILL") }];

interface Row {
  readonly title: string;
  readonly start: () => Promise<CrowdHost>;
  readonly faults: readonly Record<string, Fault>[];
  readonly waitingShare?: number;
}

const ROWS: Row[] = [
  { title: "Cleat, all holding", start: () => CleatCluster.start(), faults: CLEAT_FAULTS },
  {
    title: "Cleat, a quarter waiting, TLS",
    start: () => CleatCluster.start({ tls: true }),
    faults: CLEAT_FAULTS,
    waitingShare: 1 / 4,
  },
  ...[etcd, zookeeper].flatMap((peer) =>
    peer.missing() ? [] : { title: peer.name, start: () => peer.start(false), faults: PEER_FAULTS },
  ),
];

/** The busiest node's share of a core, and the largest node's memory. */
async function idleCost(system: RunningSystem): Promise<{ cpu: number; memory: number }> {
  const [before, began] = [system.processes().map(cpuSeconds), performance.now()];
  await sleep(IDLE_MS);
  const usedSeconds = system.processes().map((node, at) => cpuSeconds(node) - (before[at] ?? 0));
  return {
    cpu: (100_000 * Math.max(...usedSeconds)) / (performance.now() - began),
    memory: Math.max(...system.processes().map((node) => residentMiB(node))),
  };
}

/** The idle costs, and how many clients lose their lock or their place to each fault. */
async function measure({ start, faults, waitingShare = 0 }: Row, clients: number): Promise<Record<string, number>> {
  const figures: Record<string, number> = {};
  const plans = (process.env.IDLE ? [{}] : faults).map((inTurn) => Object.entries<Fault>(inTurn));
  for (const plan of plans) {
    const system = await start();
    const crowd = await system.gather({ clients, waiters: clients * waitingShare });
    await sleep(SETTLE_MS);
    if (figures.cpu === undefined) Object.assign(figures, await idleCost(system));
    for (const [at, [name, strike]] of plan.entries()) {
      await strike(system);
      figures[name] = await crowd.lost();
      if (figures[name] === 0 || at === plan.length - 1) continue;
      // What is left of this crowd would make the next fault look milder than it is.
      plans.push(plan.slice(at + 1));
      break;
    }
    await crowd.stop();
    await system.stop();
  }
  return figures;
}

export async function crowd(runs: number): Promise<void> {
  for (const { name, missing } of [etcd, zookeeper].map((peer) => ({ name: peer.name, missing: peer.missing() }))) {
    if (missing) console.log(`${name} is not installed. On Debian: apt-get install ${missing}`);
  }
  const sizes = (process.env.CLIENTS ?? "4000").split(",").map(Number);
  const rows = ROWS.filter(({ title }) => title.includes(process.env.ONLY ?? ""));
  const cases = sizes.flatMap((clients) =>
    rows.map((row) => ({ row, clients, samples: [] as Record<string, number>[] })),
  );
  for (let round = 1; round <= runs; round += 1) {
    for (const { row, clients, samples } of cases) {
      samples.push(await measure(row, clients));
      progress(`round ${round}: ${row.title}, ${clients}: ${JSON.stringify(samples.at(-1))}`);
    }
  }
  const faults = CLEAT_FAULTS.flatMap((inTurn) => Object.keys(inTurn));
  const lines = cases.map(({ row, clients, samples }) => {
    const column = (name: string): number[] => samples.flatMap((sample) => sample[name] ?? []);
    const losses = faults.map((name) => column(name).join(", ") || "not run");
    return [row.title, figure(clients), withSpread(column("cpu")), withSpread(column("memory")), ...losses];
  });
  const header = ["System", "Clients", "Idle CPU (% of a core)", "Memory (MiB)", ...faults.map((f) => `Lost: ${f}`)];
  printTable("A crowd", header, lines);
}
