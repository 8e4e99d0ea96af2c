// The measuring loop of `cleat bench`. A cycle is one acquire and its release.

export interface WorkloadShape {
  readonly workers: number;
  readonly locks: number;
  readonly clients: number;
}

export const WORKLOADS = {
  single: { workers: 1, locks: 1, clients: 1 },
  spread: { workers: 256, locks: 256, clients: 1 },
  fleet: { workers: 64, locks: 64, clients: 64 },
  hot: { workers: 32, locks: 1, clients: 1 },
} as const satisfies Record<string, WorkloadShape>;

export interface CycleFigures {
  readonly cyclesPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** The longest cycle, which with one worker is the longest pause. */
  readonly maxMs: number;
}

/** Runs each worker's cycle in a loop, and counts those that end after the warm-up and before the time is up. */
export async function measureCycles(
  cycles: readonly (() => Promise<unknown>)[],
  { warmupMs, measureMs }: { warmupMs: number; measureMs: number },
): Promise<CycleFigures> {
  const start = performance.now() + warmupMs;
  let end = start + measureMs;
  const latencies: number[] = [];
  const work = async (cycle: () => Promise<unknown>): Promise<void> => {
    for (let began = performance.now(); began < end;) {
      await cycle();
      const now = performance.now();
      if (now > start && now < end) latencies.push(now - began);
      began = now;
    }
  };
  // One worker's failure stops the others too.
  await Promise.all(cycles.map(work)).finally(() => (end = 0));
  const sorted = Float64Array.from(latencies).sort();
  const at = (share: number): number =>
    Number(sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))]?.toFixed(2));
  return {
    cyclesPerSecond: Math.round((sorted.length * 1000) / measureMs),
    p50Ms: at(0.5),
    p99Ms: at(0.99),
    maxMs: at(1),
  };
}
