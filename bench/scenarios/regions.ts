// Members that are far apart, under several settings. The client is beside each of them.
import { setTimeout as sleep } from "node:timers/promises";
import { figure, printTable, progress, withSpread } from "../report.js";
import { type CleatCluster, withCluster } from "../systems/cleat.js";
import { pauseAfter } from "./compare.js";

const CASES = [
  { roundTripMs: 40, heartbeat: "100ms", electionTimeout: "550ms" },
  { roundTripMs: 150, heartbeat: "100ms", electionTimeout: "550ms" },
  { roundTripMs: 150, heartbeat: "150ms", electionTimeout: "1500ms" },
];

async function measure(cluster: CleatCluster): Promise<number[]> {
  const term = await cluster.term();
  // A lone worker this far from its commits makes too few calls to seek the leader by itself.
  const { p50Ms } = await cluster.drive("single", 30, [(await cluster.leaderNode()).endpoint]);
  const elections = (await cluster.term()) - term;
  const leader = await cluster.leaderNode();
  const frozen = await pauseAfter(cluster, "SIGSTOP", 8);
  leader.process.kill("SIGCONT");
  await sleep(1000);
  return [p50Ms, elections, frozen.maxMs, (await pauseAfter(cluster, "SIGKILL", 8)).maxMs];
}

export async function regions(runs: number): Promise<void> {
  const rows: string[][] = [];
  for (const { roundTripMs, heartbeat, electionTimeout } of CASES) {
    const flags = ["--heartbeat", heartbeat, "--election-timeout", electionTimeout];
    const samples: number[][] = [];
    while (samples.length < runs) samples.push(await withCluster({ roundTripMs, flags }, measure));
    const column = (at: number): number[] => samples.flatMap((sample) => sample[at] ?? []);
    const elections = figure(column(1).reduce((sum, count) => sum + count));
    const row = [`${roundTripMs} ms`, heartbeat, electionTimeout, withSpread(column(0)), elections];
    rows.push([...row, withSpread(column(2)), withSpread(column(3))]);
    progress(rows.at(-1)?.join(" | ") ?? "");
  }
  const header = ["Round trip", "`heartbeat`", "`election_timeout`", "Cycle (ms)", "Needless elections"];
  printTable("Across regions", [...header, "Pause: leader frozen (ms)", "Pause: leader killed (ms)"], rows);
}
