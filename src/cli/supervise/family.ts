// A command and everything that it started.
//
// A process group would be the usual handle, but Node can make one only with a new session, which has no terminal. So on a
// terminal the command stays in its caller's group, as under flock(1), and its family is found in the process table: by
// descent, and, for those whose parent has gone, by a mark that they inherit. That also finds those that left the group.
import { setTimeout as sleep } from "node:timers/promises";
import { listProcesses, type ProcessInfo } from "./process-table.js";

const POLL_MS = 25;
/** Bounds the chase of a process that forks as fast as it is found. Whatever it leaves, the next sweep gets. */
const FREEZE_ROUNDS = 10;

export interface Root {
  readonly pid: number;
  /** Whether it leads a session, and so a group, of its own. */
  readonly isLeader: boolean;
}

/** False if the process has gone, or is not ours to signal. */
export function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/** Milliseconds on a clock that never steps and that all processes of the machine share. */
export function machineNow(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}

export class Family {
  readonly #list: typeof listProcesses;
  #root: Root | undefined;
  /** When each member seen so far started, by pid: one stays a member after its parent has died. */
  #known = new Map<number, number>();
  /** When the command started. Older processes cannot be of its family, so they need not be searched for the mark. */
  #since = 0;

  constructor(
    readonly mark: string,
    list = listProcesses,
  ) {
    this.#list = list;
  }

  /** Call right after the spawn, before the command can exit and its pid be reused. */
  adopt(root: Root): void {
    this.#root = root;
    const found = this.#list(root.pid).find(({ pid }) => pid === root.pid);
    if (!found) return;
    this.#known.set(found.pid, found.started);
    this.#since = found.started;
  }

  /** With `daemons: false`, leaves out those that moved to another session: they mean to outlive the command. */
  members({ daemons = true } = {}): ProcessInfo[] {
    const table = this.#list();
    // A process belongs if its parent does, or the leader of its group.
    const followers = new Map<number, ProcessInfo[]>();
    for (const entry of table) {
      for (const head of [entry.parent, entry.group]) {
        const others = followers.get(head) ?? [];
        followers.set(head, others);
        others.push(entry);
      }
    }
    const found = new Set(table.filter((entry) => this.#isRecognised(entry)));
    for (const member of found) for (const follower of followers.get(member.pid) ?? []) found.add(follower);
    this.#known = new Map([...found].map(({ pid, started }) => [pid, started]));
    if (daemons) return [...found];
    const own = table.find(({ pid }) => pid === process.pid);
    return [...found].filter((entry) => (this.#root?.isLeader ? this.#isLed(entry) : entry.session === own?.session));
  }

  #isRecognised(entry: ProcessInfo): boolean {
    if (this.#known.get(entry.pid) === entry.started || this.#isLed(entry)) return true;
    return entry.started >= this.#since && entry.carries(this.mark);
  }

  #isLed({ group, session }: ProcessInfo): boolean {
    const root = this.#root;
    return root?.isLeader === true && (group === root.pid || session === String(root.pid));
  }

  /** Signals those that a signal to the command's process group would reach, if the group were its own. */
  signalGroup(signal: NodeJS.Signals): void {
    if (this.#root?.isLeader) return void send(-this.#root.pid, signal);
    const members = this.members();
    const group = members.find(({ pid }) => pid === this.#root?.pid)?.group;
    for (const member of members) if (member.group === group) send(member.pid, signal);
  }

  terminate(scope?: { daemons: boolean }): void {
    const members = this.members(scope);
    // A stopped process acts on SIGTERM only once it runs.
    for (const signal of ["SIGTERM", "SIGCONT"] as const) for (const { pid } of members) send(pid, signal);
  }

  /** Waits until none is left, or until the time that `deadline` gives. Says whether none is. */
  async hasGoneBy(deadline: () => number, scope?: { daemons: boolean }): Promise<boolean> {
    while (this.members(scope).length > 0) {
      const leftMs = deadline() - machineNow();
      if (leftMs <= 0) return false;
      await sleep(Math.min(leftMs, POLL_MS));
      if (deadline() <= machineNow()) return false;
    }
    return true;
  }

  /** Resolves once all have died, with the pids of any that are not ours to kill. */
  async kill(scope?: { daemons: boolean }): Promise<number[]> {
    for (;;) {
      const frozen = this.#freeze(scope);
      const survivors = frozen.filter((pid) => !send(pid, "SIGKILL"));
      if (survivors.length === frozen.length) return this.members(scope).map(({ pid }) => pid);
      await sleep(POLL_MS);
    }
  }

  /** Stops them before any is killed, so that none forks unseen, or goes on to its next step when its child dies. */
  #freeze(scope?: { daemons: boolean }): number[] {
    if (this.#root?.isLeader) send(-this.#root.pid, "SIGSTOP");
    const frozen = new Set<number>();
    for (let round = 0; round < FREEZE_ROUNDS; round++) {
      const fresh = this.members(scope).filter(({ pid }) => !frozen.has(pid));
      if (fresh.length === 0) break;
      for (const { pid } of fresh) {
        frozen.add(pid);
        send(pid, "SIGSTOP");
      }
    }
    return [...frozen];
  }
}
