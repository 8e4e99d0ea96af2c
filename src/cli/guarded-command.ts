// What `run` and `once` share: their words, their exit codes, and taking the lock.
import type { LockClient } from "../client/client.js";
import type { HeldGrant } from "../client/grant.js";
import type { AcquireOptions, ConnectOptions, WorkReport } from "../client/types.js";
import { formatDuration } from "../protocol/durations.js";
import * as f from "../protocol/fields.js";
import { connectionVariables, withClient } from "./connection.js";
import { inheritedTokens } from "./holding.js";
import { Interruption } from "./interruption.js";
import { EXIT } from "./leased-terms.js";
import { tell, usageError } from "./output.js";
import { withQueueReport } from "./queue-report.js";
import { readInput, requireName } from "./request-words.js";
import type { CommandExit, CommandLine } from "./supervise/launch.js";
import { type Ending, supervise } from "./supervise/supervise.js";
import { Watchdog } from "./supervise/watchdog.js";
import type { Flags, Words } from "./words.js";

export const GRACE = f.duration({ zero: true });

export function readGuardWords(
  name: "run" | "once",
  words: Words,
  keys: f.Keys,
): { input: Record<string, string>; command: CommandLine | undefined } {
  const [program, ...args] = words.rest ?? [];
  const lacksCommand = (name === "run" || words.rest !== undefined) && !program;
  if (lacksCommand || words.positionals.length > 1) {
    throw usageError(
      `${name} takes a lock's name, keys, and then a command after --, as in: cleat ${name} db ttl=30s -- ./job.sh`,
    );
  }
  if (words.pairs.some(([key]) => key === "as")) {
    throw usageError(`${name} gives the lock back when its command ends, so it takes no as. Use cleat acquire.`);
  }
  if (words.flags.json) throw usageError(`${name} has no --json: standard output is the command's.`);
  const input = readInput(name, { ...words, rest: undefined }, ["name"], keys);
  requireName(name, input);
  return { input, command: program ? [program, ...args] : undefined };
}

/** A grant is renewed with three quarters of its TTL left. A grace over half leaves the renewal too little time. */
export function chooseGrace(graceMs: number | undefined, renewalMs: number): number {
  if (graceMs === undefined) return renewalMs / 4;
  if (graceMs <= renewalMs / 2) return graceMs;
  throw usageError(`grace must be at most half of ttl, here ${formatDuration(renewalMs / 2)}.`);
}

export interface Guard {
  readonly flags: Flags;
  readonly connection: ConnectOptions;
  readonly names: readonly [string, ...string[]];
  readonly terms: AcquireOptions;
  readonly command: CommandLine | undefined;
  readonly graceMs: number;
  /** How far ahead a renewal puts the deadline. */
  readonly renewalMs: number;
  /** With a `wait`, it waits through an outage even if it has not queued yet. */
  readonly isPatient?: boolean;
  /** Gives the exit code when the lock was not had. */
  readonly onNotHad: (error: unknown) => Promise<number>;
  /** Looks after the grant while `work` runs the command, and after. */
  readonly hold: (grant: HeldGrant, work: () => Promise<Ending>, client: LockClient) => Promise<Ending>;
}

/** Takes the lock, runs the command under it, and gives the exit code. */
export async function guard(plan: Guard): Promise<number> {
  const interruption = new Interruption();
  // Started first, so that it is ready by the time the lock is.
  const job = plan.command && { command: plan.command, watchdog: new Watchdog() };
  const work = async (grant: HeldGrant): Promise<Ending> => {
    if (!job) return interruption.signal.aborted ? { kind: "interrupted" } : { kind: "exited", code: 0 };
    // A grant that max_hold or until cuts short should not spend all of its time on grace.
    const leftMs = grant.remainingMs();
    const graceMs = leftMs < plan.renewalMs * 0.6 ? Math.min(plan.graceMs, leftMs / 4) : plan.graceMs;
    const variables = connectionVariables(plan.flags);
    const until = typeof plan.terms.until === "number" ? plan.terms.until : undefined;
    const ending = await supervise(grant, { ...job, graceMs, until, interruption, variables });
    job.watchdog.dismiss();
    return ending;
  };
  try {
    const ending = await withClient(plan.connection, async (locks) => {
      const grant = await acquire(locks, plan, interruption.signal);
      return plan.hold(grant, () => work(grant), locks);
    });
    return "code" in ending ? ending.code : (interruption.exitCode ?? EXIT.lost);
  } catch (error) {
    return interruption.exitCode ?? plan.onNotHad(error);
  }
}

function acquire(locks: LockClient, { names, terms, isPatient }: Guard, signal: AbortSignal): Promise<HeldGrant> {
  const holding = inheritedTokens();
  return withQueueReport(locks, names[0], (onQueued) =>
    locks.acquireUnder(undefined, names, { ...terms, holding, signal, onQueued }, isPatient),
  );
}

export function reportOf({ code, signal }: CommandExit): WorkReport {
  return { result: code === 0 ? "ok" : "failed", detail: signal ?? `exit ${code}` };
}

/** Gives the lock back, and says how the command ended. That outcome stands even if the cluster cannot be told. */
export async function giveBack(grant: HeldGrant, ending: Ending, report?: WorkReport): Promise<Ending> {
  if (ending.kind === "exited") {
    const warn = (error: Error): Promise<void> => tell(`${grant.name} could not be released. ${error.message}`);
    await grant.release(report ?? reportOf(ending)).catch(warn);
  } else if (ending.kind !== "lost") grant.abandon({ wasUsed: false });
  // Closing the client would release it without a result, and the next holder would take the work for finished.
  else if (grant.remainingMs() > 0) grant.release(STOPPED).catch(() => undefined);
  else grant.abandon({ wasUsed: true });
  return ending;
}

const STOPPED: WorkReport = { result: "failed", detail: "stopped, since the lock could not be kept" };
