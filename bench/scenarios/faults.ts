// The pause when a leader freezes or is stopped, and whether busy cores cause an election.
import { availableParallelism } from "node:os";
import { start, stop } from "../processes.js";
import { printTable, progress, withSpread } from "../report.js";
import { withCluster } from "../systems/cleat.js";
import { pauseAfter } from "./compare.js";

const BUSY_SECONDS = 20;

export async function faults(runs: number): Promise<void> {
  const rows = await withCluster({}, async (cluster) => {
    await cluster.warmUp();
    const results: string[][] = [];
    for (const [label, signal] of [
      ["frozen", "SIGSTOP"],
      ["stopped gracefully", "SIGTERM"],
    ] as const) {
      const pauses: number[] = [];
      while (pauses.length < runs) {
        const leader = await cluster.leaderNode();
        pauses.push((await pauseAfter(cluster, signal, 4)).maxMs);
        progress(`leader ${label}: ${pauses.at(-1)} ms`);
        await stop(leader.process);
        await leader.restart();
        await cluster.warmUp();
      }
      results.push([`Longest pause, leader ${label} (ms)`, withSpread(pauses)]);
    }

    const term = await cluster.term();
    const spinners = Array.from({ length: 2 * availableParallelism() }, () =>
      start(process.execPath, ["-e", "for (;;);"]),
    );
    await cluster.drive("spread", BUSY_SECONDS);
    await Promise.all(spinners.map((spinner) => stop(spinner)));
    const label = `Elections in ${BUSY_SECONDS} s of \`spread\` beside two busy loops a core`;
    return [...results, [label, String((await cluster.term()) - term)]];
  });
  printTable("Faults", ["Measure", "Result"], rows);
}
