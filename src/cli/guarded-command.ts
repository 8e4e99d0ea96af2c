// What `run` and `once` share: their words, their exit codes, and taking the lock.
import type { AcquireOptions, ConnectOptions, Grant, Locks } from "../client/types.js";
import { formatDuration } from "../protocol/durations.js";
import { CleatError, hasCode } from "../protocol/errors.js";
import * as f from "../protocol/fields.js";
import { connectionVariables, withClient } from "./connection.js";
import { inheritedTokens } from "./holding.js";
import { Interruption } from "./interruption.js";
import { tell, usageError } from "./output.js";
import { withQueueReport } from "./queue-report.js";
import { readInput, requireName } from "./request-words.js";
import type { CommandLine } from "./supervise/launch.js";
import { type Ending, supervise } from "./supervise/supervise.js";
import { Watchdog } from "./supervise/watchdog.js";
import type { Flags, Words } from "./words.js";

/** From sysexits.h, so that they seldom collide with the command's own. */
export const EXIT = { unavailable: 69, lost: 74, notHad: 75 } as const;

export const GRACE = f.duration({ zero: true });
export const EXIT_CODE = f.integer(0, 255);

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
  /** Gives the exit code when others hold the lock. */
  readonly onBusy: (error: CleatError) => Promise<number>;
  /** Looks after the grant while `work` runs the command, and after. */
  readonly hold: (grant: Grant, work: () => Promise<Ending>) => Promise<Ending>;
}

/** Takes the lock, runs the command under it, and gives the exit code. */
export async function guard(plan: Guard): Promise<number> {
  const interruption = new Interruption();
  // Started first, so that it is ready by the time the lock is.
  const job = plan.command && { command: plan.command, watchdog: new Watchdog() };
  const work = async (grant: Grant): Promise<Ending> => {
    if (!job) return interruption.signal.aborted ? { kind: "interrupted" } : { kind: "exited", code: 0 };
    // A grant that max_hold or until cuts short should not spend all of its time on grace.
    const leftMs = grant.remainingMs();
    const graceMs = leftMs < plan.renewalMs * 0.6 ? Math.min(plan.graceMs, leftMs / 4) : plan.graceMs;
    const variables = connectionVariables(plan.flags);
    const ending = await supervise(grant, { ...job, graceMs, interruption, variables });
    job.watchdog.dismiss();
    return ending;
  };
  try {
    const ending = await withClient(plan.connection, async (locks) => {
      const grant = await acquire(locks, plan, interruption.signal);
      return plan.hold(grant, () => work(grant));
    });
    return "code" in ending ? ending.code : (interruption.exitCode ?? EXIT.lost);
  } catch (error) {
    if (interruption.exitCode !== undefined) return interruption.exitCode;
    if (hasCode(error, "busy", "timeout")) return plan.onBusy(error);
    if (!(error instanceof CleatError) || error.code === "invalid") throw error;
    await tell(error.message);
    return error.code === "unavailable" ? EXIT.unavailable : EXIT.notHad;
  }
}

function acquire(locks: Locks, { names, terms }: Guard, signal: AbortSignal): Promise<Grant> {
  const holding = inheritedTokens();
  return withQueueReport(locks, names[0], (onQueued) => locks.acquire(names, { ...terms, holding, signal, onQueued }));
}

/** The command's outcome stands even if the lock cannot be given back. */
export async function releaseOrWarn(grant: Grant): Promise<void> {
  await grant.release().catch((error: Error) => tell(`${grant.name} could not be released. ${error.message}`));
}
