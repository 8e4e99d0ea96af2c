// A cluster that holds many locks: memory, throughput, restarts, snapshots and stalls. And one that holds none.
import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "cleat";
import { cpuSeconds, diskMiB, residentMiB, stop } from "../processes.js";
import { figure, median, printTable, progress } from "../report.js";
import { type CleatCluster, withCluster } from "../systems/cleat.js";

const IDLE_SECONDS = 20;

async function seconds(task: () => Promise<unknown>): Promise<string> {
  const began = performance.now();
  await task();
  return figure((performance.now() - began) / 1000);
}

async function fill(cluster: CleatCluster, count: number): Promise<void> {
  const locks = connect({ endpoints: cluster.endpoints });
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < count) await locks.acquire(`tenants/${next++}/job`, { ttl: "1d" });
  };
  await Promise.all(Array.from({ length: 256 }, work));
  await locks.close();
}

async function holdMany(cluster: CleatCluster, count: number, runs: number): Promise<Map<string, string>> {
  const throughput = async (): Promise<number> => {
    const rates: number[] = [];
    while (rates.length < runs) rates.push((await cluster.drive("spread", 4)).cyclesPerSecond);
    return median(rates);
  };
  const stall = async (nodes = cluster.nodes): Promise<string> => {
    const stalls = await Promise.all(nodes.map((node) => node.stall()));
    const longest = (by: "stallMs" | "stallCpuMs"): string => figure(Math.max(...stalls.map((each) => each[by])));
    return `${longest("stallMs")}, ${longest("stallCpuMs")} of CPU`;
  };
  const memory = (field?: "VmHWM"): string =>
    figure(Math.max(...cluster.processes().map((node) => residentMiB(node, field))));
  const results = new Map<string, string>();
  const note = (label: string, value: string): void => {
    results.set(label, value);
    progress(`${count} locks: ${label} ${value}`);
  };

  await cluster.warmUp();
  const empty = await throughput();
  const term = await cluster.term();
  await stall();
  note("Time to acquire them (s)", await seconds(() => fill(cluster, count)));
  note("Longest stall meanwhile (ms)", await stall());
  note("`spread`, as a share of the empty cluster's", `${Math.round((100 * (await throughput())) / empty)}%`);
  note("Longest stall meanwhile, through checkpoints (ms)", await stall());
  note("Largest node (MiB)", memory());
  note("Its peak (MiB)", memory("VmHWM"));

  const follower = await cluster.follower();
  note("Data directory (MiB)", figure(diskMiB(follower.data)));
  await stop(follower.process);
  note("Restart, until ready (s)", await seconds(() => follower.restart()));
  await stop(follower.process);
  rmSync(follower.data, { recursive: true });
  await (await cluster.leaderNode()).stallMs();
  note("Rejoin by snapshot, until ready (s)", await seconds(() => follower.restart()));
  note("Longest stall of the sender (ms)", await stall([await cluster.leaderNode()]));
  note("Longest stall of the receiver (ms)", await stall([follower]));
  note("Elections in all that", String((await cluster.term()) - term));
  return results;
}

export async function scale(runs: number): Promise<void> {
  const idle = await withCluster({}, async (cluster) => {
    await sleep(5000);
    const before = cluster.processes().map(cpuSeconds);
    await sleep(IDLE_SECONDS * 1000);
    const shares = cluster.processes().map((node, at) => (100 * (cpuSeconds(node) - (before[at] ?? 0))) / IDLE_SECONDS);
    return [
      figure(Math.max(...cluster.processes().map((node) => residentMiB(node)))),
      `${figure(Math.max(...shares))}%`,
    ];
  });
  printTable("Idle", ["Largest node (MiB)", "Busiest node, of one core"], [idle]);

  const some = await withCluster({ probeStalls: true }, (cluster) => holdMany(cluster, 100_000, runs));
  const many = await withCluster({ probeStalls: true }, (cluster) => holdMany(cluster, 1_000_000, runs));
  const rows = [...some].map(([label, value]) => [label, value, many.get(label) ?? ""]);
  printTable("Held locks", ["Measure", "100,000", "1,000,000"], rows);
}
