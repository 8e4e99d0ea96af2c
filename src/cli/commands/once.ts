import { setTimeout as sleep } from "node:timers/promises";
import type { Grant } from "../../client/types.js";
import { COMMANDS } from "../../protocol/commands.js";
import * as f from "../../protocol/fields.js";
import { validate } from "../../protocol/validate.js";
import { connectOptions } from "../connection.js";
import { chooseGrace, EXIT_CODE, GRACE, guard, readGuardWords, releaseOrWarn } from "../guarded-command.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { isTerminal, tell, usageError } from "../output.js";
import { grammarOf } from "../request-words.js";
import { parseWords } from "../words.js";

/** How far ahead each renewal puts the deadline of a command that outlasts its TTL: the TTL, within these bounds. */
const RENEWAL_MS = { least: 1000, most: 10_000 };

const KEYS = {
  name: f.name,
  ttl: f.optional(f.duration({}), "The period in which there is at most one run"),
  release_on_failure: f.optional(f.boolean, "If the command fails, let the next caller try at once"),
  owner: COMMANDS.acquire.keys.owner,
  note: COMMANDS.acquire.keys.note,
  grace: f.optional(GRACE, "The time between SIGTERM and SIGKILL, if the lock cannot be kept"),
  busy_exit: f.optional(EXIT_CODE, "The exit code when the lock is held"),
};

const HELP: Help = {
  usage: "once NAME ttl=DURATION [key=value ...] [-- COMMAND [ARGUMENT ...]]",
  about: `Of many hosts that call this together, one runs the command, and nobody runs it again within the TTL.
The lock is held until the TTL has passed and the command has ended.

Exits as run does, but with 0 when it skips the command. With no command it exits 0 for the winner and 1 for the rest.`,
  keys: describeKeys(KEYS),
  examples: [
    "cleat once nightly-report ttl=23h -- ./report.sh",
    "cleat once sync ttl=30m release_on_failure=true -- ./sync.sh",
    "cleat once alert ttl=1h && ./page-someone.sh",
  ],
};

export async function once(args: string[]): Promise<number> {
  const words = parseWords(args, grammarOf(KEYS));
  if (words.flags.help) return printHelp(HELP);
  const { input, command } = readGuardWords("once", words, KEYS);
  const { name, ttl: ttlMs, owner, note, grace, busy_exit, release_on_failure } = validate("once", KEYS, input);
  if (ttlMs === undefined)
    throw usageError("once needs ttl, the period in which there is at most one run, such as ttl=30m.");
  // A long grace needs a deadline that is kept further ahead.
  const renewalMs = Math.max(RENEWAL_MS.least, Math.min(ttlMs, Math.max(RENEWAL_MS.most, (grace ?? 0) * 4)));

  return guard({
    flags: words.flags,
    connection: connectOptions(words.flags),
    names: [name],
    terms: { wait: 0, ttl: command ? Math.max(ttlMs, RENEWAL_MS.least) : ttlMs, owner, note },
    command,
    graceMs: chooseGrace(grace, renewalMs),
    renewalMs,
    async onBusy({ holders: [holder] }) {
      // Skipping is the normal case, and cron mails whatever a job prints.
      if (isTerminal("stderr"))
        await tell(`Skipped: ${name} is taken${holder ? ` by ${holder.owner} since ${holder.acquired_at}` : ""}.`);
      return busy_exit ?? (command ? 0 : 1);
    },
    async hold(grant, work) {
      const periodEndsAt = performance.now() + ttlMs;
      const done = new AbortController();
      if (command) void keepAhead(grant, renewalMs, done.signal);
      const ending = await work().finally(() => done.abort());
      if (ending.kind === "lost") return ending;
      const mayRetry = ending.kind !== "exited" || (release_on_failure === true && ending.code !== 0);
      if (mayRetry || performance.now() >= periodEndsAt) await releaseOrWarn(grant);
      return ending;
    },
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
