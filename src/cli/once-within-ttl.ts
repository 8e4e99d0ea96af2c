// `once ttl=`: the period begins with the grant, and the lock stays out of everyone's reach until it has passed.
import { setTimeout as sleep } from "node:timers/promises";
import type { LockClient } from "../client/client.js";
import type { Grant, WorkReport } from "../client/types.js";
import { hasCode } from "../protocol/errors.js";
import { chooseGrace, giveBack, type Guard, reportOf } from "./guarded-command.js";
import { tell } from "./output.js";

/** How far ahead each renewal puts the deadline of a command that outlasts its TTL: the TTL, within these bounds. */
const RENEWAL_MS = { least: 1000, most: 10_000 };

/** What the two kinds of `once` do differently. */
export type OncePlan = Pick<Guard, "terms" | "graceMs" | "renewalMs" | "hold" | "isPatient">;

export function withinTtl(
  ttlMs: number,
  keys: { grace?: number; release_on_failure?: boolean },
  hasCommand: boolean,
): OncePlan {
  // A long grace needs a deadline that is kept further ahead.
  const renewalMs = Math.max(RENEWAL_MS.least, Math.min(ttlMs, Math.max(RENEWAL_MS.most, (keys.grace ?? 0) * 4)));
  return {
    terms: { wait: 0, ttl: hasCommand ? Math.max(ttlMs, RENEWAL_MS.least) : ttlMs },
    graceMs: chooseGrace(keys.grace, renewalMs),
    renewalMs,
    async hold(grant, work, client) {
      const periodEndsAt = performance.now() + ttlMs;
      const done = new AbortController();
      if (hasCommand) void keepAhead(grant, renewalMs, done.signal);
      const ending = await work().finally(() => done.abort());
      if (ending.kind === "lost" || (ending.kind === "exited" && !hasCommand)) return ending;
      const leftMs = Math.ceil(periodEndsAt - performance.now());
      const mayRetry = ending.kind !== "exited" || (keys.release_on_failure === true && ending.code !== 0);
      if (mayRetry || leftMs <= 0) return giveBack(grant, ending);
      await releaseAndKeep(client, grant, reportOf(ending), leftMs);
      return ending;
    },
  };
}

/**
 * If this fails, the grant runs out by itself, and only its result is lost. That is so under version 1 of the rules,
 * and under a policy without `release`.
 */
async function releaseAndKeep(
  client: LockClient,
  { name, token }: Grant,
  report: WorkReport,
  ms: number,
): Promise<void> {
  await client.session
    .call("release", { name, token, if_held: true, ...report, keep_for: ms })
    .catch(async (error: Error) => {
      if (!hasCode(error, "invalid", "denied"))
        await tell(`The result of ${name} may not be recorded. ${error.message}`);
    });
}

/** Renews only near the deadline, so that a command that ends early leaves the TTL as it was. */
async function keepAhead(grant: Grant, renewalMs: number, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && !grant.signal.aborted) {
    await sleep(Math.min(renewalMs / 16, RENEWAL_MS.least), undefined, { signal }).catch(() => undefined);
    // A failure needs no handling here: the deadline then comes closer, and the watchdog acts on that.
    if (!signal.aborted && grant.remainingMs() < renewalMs * 0.75) await grant.renew(renewalMs).catch(() => undefined);
  }
}
