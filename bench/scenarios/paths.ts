// The `spread` workload by every other way into a cluster, and the time of one command line.
import { once } from "node:events";
import http from "node:http";
import { json } from "node:stream/consumers";
import { Client, credentials } from "@grpc/grpc-js";
import { measureCycles, WORKLOADS } from "#internal/cli/cycles.js";
import { LOCKS_SERVICE } from "#internal/protocol/wire.js";
import { output } from "../processes.js";
import { figure, median, printTable, progress, withSpread } from "../report.js";
import { CLEAT, type CleatCluster, withCluster } from "../systems/cleat.js";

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

async function overRest(cluster: CleatCluster): Promise<number> {
  const { endpoint } = await cluster.leaderNode();
  const agent = new http.Agent({ keepAlive: true });
  return spreadBy(async (command, { name, token }) => {
    const url = `http://${endpoint}/v1/locks/${encodeURIComponent(name)}/${command.toLowerCase()}`;
    const request = http.request(url, { method: "POST", agent }).end(token && `token=${token}`);
    const [response] = (await once(request, "response")) as [http.IncomingMessage];
    if (response.statusCode !== 200) throw new Error(`${command} answered ${response.statusCode}`);
    return json(response);
  }).finally(() => agent.destroy());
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

async function timeNode(args: string[]): Promise<number> {
  const began = performance.now();
  await output(process.execPath, args);
  return performance.now() - began;
}

export async function paths(runs: number): Promise<void> {
  const rates: [label: string, values: number[]][] = [];
  const measure = async (label: string, take: () => Promise<number>): Promise<void> => {
    const values: number[] = [];
    while (values.length < runs) values.push(await take());
    progress(`${label}: ${withSpread(values)}`);
    rates.push([label, values]);
  };
  const [bare, acquire]: [number[], number[]] = [[], []];
  await withCluster({}, async (cluster) => {
    await cluster.warmUp();
    await measure("The client, to the leader", () => overStream(cluster));
    await measure("The client, through a follower", async () =>
      overStream(cluster, [(await cluster.follower()).endpoint]),
    );
    await measure("REST, 256 connections", () => overRest(cluster));
    await measure("Unary gRPC", () => overUnaryGrpc(cluster));
    for (let turn = 0; turn < 5 * runs; turn += 1) {
      bare.push(await timeNode(["-e", "0"]));
      acquire.push(await timeNode([CLEAT, "acquire", `line/${turn}`, "--endpoints", cluster.endpoints.join(",")]));
    }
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
  printTable(
    "One command line (ms)",
    ["`node -e 0`", "`cleat acquire`", "Difference"],
    [[withSpread(bare), withSpread(acquire), figure(median(acquire) - median(bare))]],
  );
}
