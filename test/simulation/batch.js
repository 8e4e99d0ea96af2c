import { Worker } from "node:worker_threads";

/**
 * Runs a range of seeds on worker threads, until all are done or `mostFailures` have failed. `workerUrl` may name the
 * worker of another copy of the project.
 */
export async function runSeeds({ from = 1, seeds, jobs = 1, mostFailures = Infinity, onResult, workerUrl }) {
  const summary = { done: 0, failures: [], totals: {} };
  const workers = Array.from({ length: Math.min(jobs, seeds) }, (_, job) => {
    const workerData = { first: from + job, end: from + seeds, stride: jobs };
    return new Worker(workerUrl ?? new URL("worker.js", import.meta.url), { workerData });
  });
  const stopAll = () => Promise.all(workers.map((worker) => worker.terminate()));
  const take = (result) => {
    if (summary.failures.length >= mostFailures) return;
    summary.done += 1;
    for (const [what, count] of Object.entries(result.counts))
      summary.totals[what] = (summary.totals[what] ?? 0) + count;
    if (result.violation) summary.failures.push({ seed: result.seed, ...result.violation });
    onResult?.(result, summary);
    if (summary.failures.length >= mostFailures) void stopAll();
  };
  const exitOf = (worker) =>
    new Promise((resolve, reject) => worker.on("message", take).on("error", reject).on("exit", resolve));
  await Promise.all(workers.map(exitOf)).finally(stopAll);
  if (summary.done < seeds && summary.failures.length < mostFailures) {
    throw new Error(`The simulator stopped after ${summary.done} of ${seeds} seeds.`);
  }
  return summary;
}
