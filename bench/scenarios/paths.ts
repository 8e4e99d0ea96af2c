// The `spread` workload by every other way into a cluster.
import { Client, credentials } from "@grpc/grpc-js";
import { measureCycles, WORKLOADS } from "#internal/cli/cycles.js";
import { LOCKS_SERVICE } from "#internal/protocol/wire.js";
import { figure, median, printTable, progress, withSpread } from "../report.js";
import { type CleatCluster, withCluster } from "../systems/cleat.js";
import { nodeDriver } from "../systems/drivers.js";

const SECONDS = 4;
type Send = (command: "Acquire" | "Release", keys: { name: string; token?: string }) => Promise<unknown>;

async function spreadBy(send: Send): Promise<number> {
  const cycles = Array.from({ length: WORKLOADS.spread.workers }, (_, worker) => async () => {
    const name = `bench/${worker}`;
    const { token } = (await send("Acquire", { name })) as { token: string };
    await send("Release", { name, token });
  });
  return (await measureCycles(cycles, { warmupMs: 2000, measureMs: SECONDS * 1000 })).cyclesPerSecond;
}

async function overRest(cluster: CleatCluster, keyed: string): Promise<number> {
  return (await cluster.driveWith(nodeDriver("rest", { KEYED: keyed }), "spread", SECONDS)).cyclesPerSecond;
}

async function overUnaryGrpc(cluster: CleatCluster): Promise<number> {
  const client = new Client((await cluster.leaderNode()).endpoint, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
  });
  return spreadBy((command, keys) => {
    const { path, requestSerialize, responseDeserialize } = LOCKS_SERVICE[command];
    return new Promise((resolve, reject) => {
      client.makeUnaryRequest<object, object>(path, requestSerialize, responseDeserialize, keys, (error, reply) =>
        error ? reject(error) : resolve(reply),
      );
    });
  }).finally(() => client.close());
}

async function overStream(cluster: CleatCluster, endpoints?: string[]): Promise<number> {
  return (await cluster.drive("spread", SECONDS, endpoints)).cyclesPerSecond;
}

export async function paths(runs: number): Promise<void> {
  const rates: [label: string, values: number[]][] = [];
  const measure = async (label: string, take: () => Promise<number>): Promise<void> => {
    const values: number[] = [];
    while (values.length < runs) values.push(await take());
    progress(`${label}: ${withSpread(values)}`);
    rates.push([label, values]);
  };
  await withCluster({}, async (cluster) => {
    await cluster.warmUp();
    await measure("The client, to the leader", () => overStream(cluster));
    await measure("The client, through a follower", async () =>
      overStream(cluster, [(await cluster.follower()).endpoint]),
    );
    await measure("REST, with no idempotency key", () => overRest(cluster, ""));
    await measure("REST, with a key on the acquire", () => overRest(cluster, "acquire"));
    await measure("REST, with a key on the release too", () => overRest(cluster, "acquire,release"));
    await measure("Unary gRPC", () => overUnaryGrpc(cluster));
  });
  for (const [label, options] of [
    ["TLS for clients and peers", { tls: true }],
    ["Five nodes", { nodes: 5 }],
  ] as const) {
    await withCluster(options, async (cluster) => {
      await cluster.warmUp();
      await measure(label, () => overStream(cluster));
    });
  }
  const base = median(rates[0]?.[1] ?? []);
  const rows = rates.map(([label, values]) => [label, withSpread(values), `${figure(median(values) / base)}×`]);
  printTable("Other paths", ["`spread`", "Cycles/s", "÷ the first"], rows);
}
