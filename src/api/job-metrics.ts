import { setImmediate as nextTurn } from "node:timers/promises";
import type { Gauge, Registry } from "prom-client";
import type { LastRuns, Member } from "../node/member.js";
import { NODE_LIMITS } from "../protocol/limits.js";
import { headOf, matchesPattern } from "./access/name-pattern.js";
import { gaugesIn } from "./gauges.js";

/** The last run and the last success of the locks that `metrics_locks` names. */
export class JobMetrics {
  patterns: readonly string[] = [];
  readonly #lastRun: Gauge;
  readonly #lastResult: Gauge;
  readonly #lastSuccess: Gauge;
  readonly #truncated: Gauge;

  constructor(registry: Registry) {
    const gauge = gaugesIn(registry, "cleat_job_");
    this.#lastRun = gauge("last_run_timestamp_seconds", "When the lock's last grant ended", "lock");
    this.#lastResult = gauge("last_result", "1 for how that grant ended: ok, failed or unknown", "lock", "result");
    this.#lastSuccess = gauge("last_success_timestamp_seconds", "When a grant last ended as ok; 0 if none has", "lock");
    this.#truncated = gauge("metrics_truncated", "1 if more locks match metrics_locks than are exported");
  }

  async read(member: Member): Promise<void> {
    const most = NODE_LIMITS.metricsLocks;
    const runs = new Map<string, LastRuns>();
    for (const pattern of this.patterns) {
      const search = member.lastRuns(
        headOf(pattern),
        (name) => !runs.has(name) && matchesPattern(pattern, name),
        most + 1 - runs.size,
      );
      let step = search.next();
      for (; !step.done; step = search.next()) await nextTurn();
      for (const found of step.value) runs.set(found.name, found);
      if (runs.size > most) break;
    }
    for (const gauge of [this.#lastRun, this.#lastResult, this.#lastSuccess]) gauge.reset();
    this.#truncated.set(Number(runs.size > most));
    for (const { name: lock, endTime, result = "unknown", successTime } of [...runs.values()].slice(0, most)) {
      this.#lastRun.set({ lock }, endTime / 1000);
      this.#lastResult.set({ lock, result }, 1);
      this.#lastSuccess.set({ lock }, successTime / 1000);
    }
  }
}
