// What the largest legal requests do to everyone else. ONLY=TEXT runs the cases whose title contains the text.
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "cleat";
import { figure, printTable, progress, withSpread } from "../report.js";
import { type CleatCluster, withCluster } from "../systems/cleat.js";
import { Caller, type WorstCase, WORST_CASES } from "./worst-cases.js";

/** The checkpoint that follows a large change is part of its cost. */
const SETTLE_MS = 2000;

interface Effect {
  readonly stallCpuMs: number;
  readonly pauseMs: number;
  readonly elections: number;
  readonly keptLock: boolean;
}

/** A bystander holds one lock on a short lease, and takes and releases another, while the action runs. */
async function measure(cluster: CleatCluster, worstCase: WorstCase): Promise<Effect> {
  const caller = await Caller.open(cluster);
  const action = await worstCase(caller);
  await sleep(SETTLE_MS);
  const bystander = connect({ endpoints: cluster.endpoints, ttl: "2s" });
  const [held, term] = [await bystander.acquire("bystander/held"), await cluster.term()];
  const stalls = (): Promise<number[]> =>
    Promise.all(cluster.nodes.map(async (node) => (await node.stall()).stallCpuMs));
  await stalls();

  let [isOver, pauseMs] = [false, 0];
  const cycle = async (): Promise<void> => {
    for (; !isOver; await sleep(20)) {
      const began = performance.now();
      await bystander.withLock("bystander/cycled", () => undefined);
      pauseMs = Math.max(pauseMs, performance.now() - began);
    }
  };
  const act = action().then(() => sleep(SETTLE_MS));
  await Promise.all([cycle(), act.finally(() => (isOver = true))]);
  const stallCpuMs = Math.max(...(await stalls()));
  const keptLock = !held.signal.aborted && (await bystander.check(held.name, held.token));
  const elections = (await cluster.term()) - term;
  await Promise.all([bystander.close(), caller.close()]);
  return { stallCpuMs, pauseMs, elections, keptLock };
}

export async function limits(runs: number): Promise<void> {
  const rows: string[][] = [];
  for (const [title, worstCase] of Object.entries(WORST_CASES)) {
    if (!title.includes(process.env.ONLY ?? "")) continue;
    const effects: Effect[] = [];
    while (effects.length < runs) {
      effects.push(await withCluster({ probeStalls: true }, (cluster) => measure(cluster, worstCase)));
    }
    const row = [
      title,
      withSpread(effects.map(({ stallCpuMs }) => stallCpuMs)),
      withSpread(effects.map(({ pauseMs }) => pauseMs)),
      figure(effects.reduce((sum, { elections }) => sum + elections, 0)),
      effects.every(({ keptLock }) => keptLock) ? "Kept" : "**Lost**",
    ];
    progress(row.join(" | "));
    rows.push(row);
  }
  const header = ["Case", "Longest stall (ms of CPU)", "Bystander's slowest cycle (ms)", "Elections", "Its lock"];
  printTable("At the limits", header, rows);
}
