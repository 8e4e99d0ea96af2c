// What every driver takes, in any language: ENDPOINTS WORKERS LOCKS CLIENTS WARMUP_S MEASURE_S
import { measureCycles } from "#internal/cli/cycles.js";

const [listed = "", ...numbers] = process.argv.slice(2);
const [workerCount = 1, lockCount = 1, clients = 1, warmupSeconds = 0, seconds = 1] = numbers.map(Number);

export const endpoints = listed.split(",").map((endpoint) => {
  const { hostname, port } = new URL(`tcp://${endpoint}`);
  return { host: hostname, port: Number(port) };
});

export const clientCount = clients;

/** Runs the cycle that is made for each worker, prints the figures as one line of JSON, and exits. */
export async function drive(cycleOf: (name: string, worker: number) => () => Promise<unknown>): Promise<never> {
  const cycles = Array.from({ length: workerCount }, (_, worker) =>
    cycleOf(`bench/${process.pid}/${worker % lockCount}`, worker),
  );
  console.log(
    JSON.stringify(await measureCycles(cycles, { warmupMs: warmupSeconds * 1000, measureMs: seconds * 1000 })),
  );
  process.exit(0);
}
