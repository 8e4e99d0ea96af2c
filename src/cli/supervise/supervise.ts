// Runs a command for as long as a grant is certain to last, and no longer.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { Grant } from "../../client/types.js";
import { holdingVariable } from "../holding.js";
import type { Interruption } from "../interruption.js";
import { tell } from "../output.js";
import { Family, machineNow, type Root, send } from "./family.js";
import { type CommandExit, type CommandLine, launch } from "./launch.js";
import { LossCause } from "./loss-cause.js";
import type { Watchdog } from "./watchdog.js";

/** Finding and killing a family takes time, which must be spent before the deadline. */
const KILL_LEAD_MS = 50;
/** How stale the watchdog's deadline may be. A stale one is only ever too early. */
const ORDERS_EVERY_MS = 50;
/** Time for a `tee` or the like to drain after the command, before it counts as left behind. */
const DRAIN_MS = 500;

export interface Job {
  readonly command: CommandLine;
  readonly variables: Record<string, string>;
  readonly graceMs: number;
  /** The `until` that the grant was asked for with, in milliseconds since the epoch. */
  readonly until?: number | undefined;
  readonly watchdog: Watchdog;
  /** Hands its signals over to the command once that starts. */
  readonly interruption: Interruption;
}

/** `lost`: the command was stopped, since the grant could not be kept. After the other two, it never started. */
export type Ending = CommandExit | { readonly kind: "lost" | "lostBeforeStart" | "interrupted" };

/** Resolves only once the command and its family have gone. */
export async function supervise(grant: Grant, job: Job): Promise<Ending> {
  const { watchdog, graceMs, interruption } = job;
  const family = new Family(randomBytes(12).toString("hex"));
  const cause = new LossCause(grant, graceMs + KILL_LEAD_MS, job.until);
  let root: Root | undefined = undefined;
  let killAt = 0;
  let isLost = false;

  const sendOrders = (): Promise<void> => {
    cause.look();
    // The clock is read first, so that a stall between the two reads makes the deadline earlier, not later.
    const now = machineNow();
    if (!isLost && !grant.signal.aborted)
      killAt = now + Math.min(grant.remainingMs(), Number.MAX_SAFE_INTEGER) - KILL_LEAD_MS;
    else killAt = Math.min(killAt, now + graceMs);
    return watchdog.order({ mark: family.mark, root, killAt, graceMs });
  };

  await watchdog.ready;
  await sendOrders();
  if (interruption.signal.aborted) return { kind: "interrupted" };
  if (grant.signal.aborted || killAt - graceMs <= machineNow()) {
    await tell(`The command was not started: ${cause.describe()}`);
    return { kind: "lostBeforeStart" };
  }

  const loss = Promise.race([once(grant.signal, "abort"), watchdog.stopping]).then(() => void (isLost = true));
  const launched = launch(job.command, { ...job.variables, ...grantVariables(grant) }, family);
  interruption.stop();
  root = launched.root;
  void sendOrders();
  const ticker = setInterval(() => void sendOrders(), ORDERS_EVERY_MS);
  try {
    if (root) family.adopt(root);
    const finished = launched.exited.then(async (exit) => {
      if (!isLost) await endLeftovers(family, graceMs);
      return exit;
    });
    const exit = await Promise.race([finished, loss]);
    // After a stall, the exit may be noticed before the loss that caused it.
    if (exit && !watchdog.hasStopped && grant.remainingMs() > 0) return exit;

    isLost = true;
    const told = tell(`Stopping the command: ${watchdog.failure?.message ?? cause.describe()}`);
    void sendOrders();
    // Normally the watchdog sends the signals. This is the fallback for a watchdog that has itself been stopped.
    await family.hasGoneBy(() => killAt);
    await reportSurvivors(await family.kill());
    await Promise.all([told, launched.exited]);
    return { kind: "lost" };
  } catch (error) {
    // The process table cannot be read and the lock is about to be released, so kill the command directly.
    if (root) send(root.isLeader ? -root.pid : root.pid, "SIGKILL");
    throw error;
  } finally {
    clearInterval(ticker);
  }
}

function grantVariables({ fence, token, slots, serial, previous }: Grant): Record<string, string> {
  return {
    CLEAT_FENCE: String(fence),
    CLEAT_TOKEN: token,
    CLEAT_SLOTS: slots.join(","),
    CLEAT_SERIAL: String(serial ?? ""),
    CLEAT_PREVIOUS_END: previous?.end ?? "",
    CLEAT_PREVIOUS_RESULT: previous ? (previous.result ?? "unknown") : "",
    ...holdingVariable(token),
  };
}

/** What the command left in the background would otherwise work on without the lock. */
async function endLeftovers(family: Family, graceMs: number): Promise<void> {
  const scope = { daemons: false };
  const drainedAt = machineNow() + DRAIN_MS;
  if (await family.hasGoneBy(() => drainedAt, scope)) return;
  family.terminate(scope);
  await tell("Stopping what the command left in the background. Start a process with setsid to have it stay.");
  if (!(await family.hasGoneBy(() => drainedAt + graceMs, scope))) await reportSurvivors(await family.kill(scope));
}

async function reportSurvivors(pids: readonly number[]): Promise<void> {
  if (pids.length > 0) await tell(`Not permitted to kill process ${pids.join(", ")}, which is still running.`);
}
