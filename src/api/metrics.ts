import { Counter, Histogram, Registry } from "prom-client";
import type { Member, MemberObserver } from "../node/member.js";
import type { MemberReply, StatusReply, VerifyReply } from "../protocol/replies.js";
import type { RaftObserver } from "../raft/index.js";
import { gaugesIn } from "./gauges.js";
import type { Health } from "./health/health.js";
import { HealthMetrics } from "./health/health-metrics.js";
import { JobMetrics } from "./job-metrics.js";
import { RequestCounts } from "./request-counts.js";

const DISK_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5];
const WAIT_SECONDS = [0.001, 0.01, 0.1, 0.5, 1, 5, 15, 60, 300, 1800, 7200];

/** What the gauges are read from, taken once for each scrape. */
interface Readings {
  readonly status: StatusReply;
  readonly stats: ReturnType<Member["stats"]>;
  readonly memory: NodeJS.MemoryUsage;
  readonly connections: number;
}

const isVoter = ({ role }: MemberReply): boolean => role !== "learner";

const GAUGES: Record<string, [help: string, read: (readings: Readings) => number]> = {
  cleat_is_leader: ["1 if this member leads", ({ status }) => Number(status.role === "leader")],
  cleat_has_leader: ["1 if this member hears from a leader", ({ status }) => Number(status.leader !== null)],
  cleat_term: ["The Raft term", ({ status }) => status.term],
  cleat_commit_index: ["The highest log index known to be committed", ({ status }) => status.commit_index],
  cleat_applied_index: ["The highest log index applied here", ({ status }) => status.applied_index],
  cleat_members: ["Members that vote", ({ status }) => status.members.filter(isVoter).length],
  cleat_serving: ["0 while this member gets its state from a snapshot", ({ status }) => Number(status.serving)],
  cleat_rules_version: ["The version of the lock rules in effect", ({ status }) => status.rules_version ?? 1],
  cleat_state_bytes: ["The size of the state, as its budget counts it", ({ status }) => status.state_bytes ?? 0],
  cleat_max_state_bytes: ["The budget of the state", ({ status }) => status.max_state_bytes ?? Infinity],
  cleat_locks: ["Locks that are held, created or remembered", ({ stats }) => stats.locks],
  cleat_holders: ["Live grants", ({ stats }) => stats.holders],
  cleat_waiters: ["Waiters in all queues", ({ stats }) => stats.waiters],
  cleat_leases: ["Live leases", ({ stats }) => stats.leases],
  cleat_clients: ["Clients whose replies are remembered", ({ stats }) => stats.clients],
  cleat_commands_in_flight: [
    "Commands that this node has taken and not yet answered",
    ({ stats }) => stats.commandsInFlight,
  ],
  cleat_watchers: ["Open watches on this node", ({ stats }) => stats.watchers],
  cleat_connections: ["Open client connections to this node", ({ connections }) => connections],
  process_resident_memory_bytes: ["Resident memory", ({ memory }) => memory.rss],
  nodejs_heap_size_used_bytes: ["The JavaScript heap in use", ({ memory }) => memory.heapUsed],
  process_start_time_seconds: [
    "When the process started, since the epoch",
    () => Math.round(performance.timeOrigin / 1000),
  ],
};

const MOST_PENDING = 256;

/** prom-client's `observe` is too slow to call on every commit, so values are buffered and observed in batches. */
class Timings {
  readonly #histogram: Histogram;
  readonly #pendingMs: number[] = [];

  constructor(histogram: Histogram) {
    this.#histogram = histogram;
  }

  add(ms: number): void {
    if (this.#pendingMs.push(ms) >= MOST_PENDING) this.flush();
  }

  flush(): void {
    for (const ms of this.#pendingMs.splice(0)) this.#histogram.observe(ms / 1000);
  }
}

/** A node's Prometheus metrics. Only those of jobs have a label that a caller chose, and their number is bounded. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #gauge = gaugesIn(this.#registry);
  readonly #commits = this.#histogram("cleat_commit_seconds", "From proposal to commit, on the leader");
  readonly #syncs = this.#histogram("cleat_sync_seconds", "One synced write to the disk");
  readonly #waits = this.#histogram("cleat_wait_seconds", "From joining a queue to the grant", WAIT_SECONDS);
  readonly #elections = this.#counter("cleat_elections_total", "New leaders that this member has seen");
  readonly #expiries = this.#counter("cleat_expiries_total", "Grants that ended by running out");
  readonly #cpu = this.#counter("process_cpu_seconds_total", "User and system CPU time");
  readonly #requests = new RequestCounts(this.#registry);
  readonly #verifications = this.#counter("cleat_verifications_total", "Comparisons of the members' states", [
    "result",
  ]);
  readonly #lag = this.#gauge("cleat_member_lag_entries", "How far a member lags, on the leader", "member");
  readonly #up = this.#gauge("cleat_member_reachable", "1 if a member answers, on the leader", "member");
  readonly #gauges = Object.entries(GAUGES).map(([name, [help, read]]) => ({ gauge: this.#gauge(name, help), read }));
  readonly #health = new HealthMetrics(this.#registry);

  readonly jobs = new JobMetrics(this.#registry);
  readonly contentType = this.#registry.contentType;

  readonly raftObserver: RaftObserver = {
    committed: (ms) => this.#commits.add(ms),
    synced: (ms) => this.#syncs.add(ms),
    elected: () => this.#elections.inc(),
  };

  readonly memberObserver: MemberObserver = {
    waited: (ms) => this.#waits.add(ms),
    expired: () => this.#expiries.inc(),
    answered: (command, code) => this.#requests.add(command, code),
  };

  constructor() {
    // Prometheus sees no increase in a series that begins at 1.
    for (const result of ["agree", "differ", "split", "incomplete"]) this.#verifications.inc({ result }, 0);
  }

  countVerification(result: VerifyReply["result"]): void {
    this.#verifications.inc({ result });
  }

  countRequest(command: string, code: string): void {
    this.#requests.add(command, code);
  }

  async render(member: Member, health: Health, connections: number): Promise<string> {
    await this.jobs.read(member);
    const [status, stats, memory, cpu] = [member.status(), member.stats(), process.memoryUsage(), process.cpuUsage()];
    for (const { gauge, read } of this.#gauges) gauge.set(read({ status, stats, memory, connections }));
    for (const metric of [this.#lag, this.#up, this.#cpu]) metric.reset();
    this.#cpu.inc((cpu.user + cpu.system) / 1e6);
    for (const { id, match_index, reachable } of status.role === "leader" ? status.members : []) {
      if (match_index !== null) this.#lag.set({ member: id }, Math.max(0, status.commit_index - match_index));
      if (reachable !== null) this.#up.set({ member: id }, Number(reachable));
    }
    this.#health.read(health, status);
    for (const timings of [this.#commits, this.#syncs, this.#waits]) timings.flush();
    return this.#registry.metrics();
  }

  #histogram(name: string, help: string, buckets = DISK_SECONDS): Timings {
    return new Timings(new Histogram({ name, help, buckets, registers: [this.#registry] }));
  }

  #counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name, help, labelNames, registers: [this.#registry] });
  }
}
