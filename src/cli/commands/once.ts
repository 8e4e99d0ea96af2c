import { COMMANDS } from "../../protocol/commands.js";
import { type CleatError, hasCode } from "../../protocol/errors.js";
import * as f from "../../protocol/fields.js";
import { validate } from "../../protocol/validate.js";
import { connectOptions } from "../connection.js";
import { chooseGrace, giveBack, GRACE, guard, readGuardWords } from "../guarded-command.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { EXIT, EXIT_CODE, explainNotHad, leaseTtl } from "../leased-terms.js";
import { type OncePlan, withinTtl } from "../once-within-ttl.js";
import { isTerminal, tell, usageError } from "../output.js";
import { periodAt } from "../period.js";
import { grammarOf } from "../request-words.js";
import { checkStartable } from "../supervise/startable.js";
import { parseWords } from "../words.js";

const { owner, note, priority, serial } = COMMANDS.acquire.keys;

const KEYS = {
  name: f.name,
  every: f.optional(f.duration({}), "The period in which there is one run: it divides a day, or is 7d from Monday"),
  tz: f.optional(f.name, "The time zone of the periods, such as Europe/Berlin; this host's by default"),
  offset: f.optional(f.duration({ zero: true }), "Begin each period this much later"),
  serial: { ...serial, about: "In place of every: a number for the period that only rises, such as 202704" },
  retry: f.optional(f.boolean, "If the command fails or its host dies, let another host run the period"),
  wait: f.optional(f.duration({ zero: true, forever: true }), "How long to stand by, at most until the period ends"),
  ttl: f.optional(
    f.duration({}),
    "How long the lock outlasts a host that has died. Alone: the least time between runs",
  ),
  release_on_failure: f.optional(f.boolean, "With ttl alone: if the command fails, let the next caller try at once"),
  priority,
  owner,
  note,
  grace: f.optional(GRACE, "The time between SIGTERM and SIGKILL, if the lock cannot be kept"),
  busy_exit: f.optional(EXIT_CODE, "The exit code when it skips the command"),
};
type OnceKeys = f.Values<typeof KEYS>;

const HELP: Help = {
  usage: "once NAME every=DURATION [key=value ...] [-- COMMAND [ARGUMENT ...]]",
  about: `Of all the hosts that call this within one period, one runs the command. The lock is held only while it runs.

Exits as run does, but with 0 when it skips because the period is taken or an earlier run is still going.
With no command it exits 0 for the winner and 1 for the rest.`,
  keys: describeKeys(KEYS),
  examples: [
    "cleat once report every=1d -- ./report.sh",
    "cleat once report every=1d retry=true wait=2h -- ./report.sh",
    'cleat once invoices serial="$(date +%Y%m)" -- ./invoices.sh',
    "cleat once alert ttl=1h && ./page-someone.sh",
  ],
};

export async function once(args: string[]): Promise<number> {
  const words = parseWords(args, grammarOf(KEYS));
  if (words.flags.help) return printHelp(HELP);
  const { input, command } = readGuardWords("once", words, KEYS);
  const keys = validate("once", KEYS, input);
  const hasCommand = command !== undefined;
  const hasPeriod = (keys.every ?? keys.serial) !== undefined;
  checkKeys(keys, hasPeriod, hasCommand);
  const plan = hasPeriod ? oncePerPeriod(keys, hasCommand) : withinTtl(keys.ttl ?? 0, keys, hasCommand);
  // The other hosts skip as soon as this one has the lock, so it must not take a period that it cannot run.
  const failure = command && (await checkStartable(command));
  if (failure !== undefined) return failure;

  return guard({
    ...plan,
    flags: words.flags,
    connection: { ...connectOptions(words.flags), ...(hasPeriod && { ttl: plan.renewalMs }) },
    names: [keys.name],
    terms: { ...plan.terms, priority: keys.priority, owner: keys.owner, note: keys.note },
    command,
    async onNotHad(error) {
      if (!isSkip(error, hasPeriod))
        return explainNotHad(error, EXIT.notHad, " As far as this host can tell, nobody ran the job.");
      // Skipping is the normal case, and cron mails whatever a job prints.
      if (isTerminal("stderr")) await tell(`Skipped: ${whySkipped(keys.name, error)}`);
      return keys.busy_exit ?? (hasCommand ? 0 : 1);
    },
  });
}

function checkKeys(keys: OnceKeys, hasPeriod: boolean, hasCommand: boolean): void {
  const given = (...names: (keyof OnceKeys)[]): string | undefined => names.find((name) => keys[name] !== undefined);
  if (!hasPeriod && !given("ttl")) {
    throw usageError("once needs ttl or every: the period in which there is one run, such as every=1d.");
  }
  if (given("every") && given("serial")) throw usageError("every makes a serial from the clock. Give every or serial.");
  const needsEvery = given("every") ? undefined : (given("tz", "offset") ?? (!hasPeriod && given("retry", "wait")));
  if (needsEvery) throw usageError(`${needsEvery} needs every, such as every=1d.`);
  if (hasPeriod && given("release_on_failure")) {
    throw usageError(
      "release_on_failure is for ttl alone. To let another host run a period that failed, add retry=true.",
    );
  }
  if (keys.retry && !hasCommand) throw usageError("retry needs a command, to learn whether it succeeded.");
}

function oncePerPeriod(
  { every, offset, tz, serial, retry, wait = 0, ttl, grace }: OnceKeys,
  hasCommand: boolean,
): OncePlan {
  const ttlMs = leaseTtl(ttl);
  const now = Date.now();
  const period = every === undefined ? undefined : periodAt(now, { everyMs: every, offsetMs: offset, zone: tz });
  return {
    terms: period
      ? { serial: period.serial, clock: now, wait: Math.min(wait, period.endTime - now), retry }
      : { serial, wait, retry },
    isPatient: true,
    graceMs: chooseGrace(grace, ttlMs),
    renewalMs: ttlMs,
    hold: async (grant, work) => giveBack(grant, await work(), hasCommand ? undefined : {}),
  };
}

/** Whether the refusal shows that the job has been run, or is being run. */
function isSkip(error: unknown, hasPeriod: boolean): error is CleatError {
  if (hasCode(error, "superseded")) return error.reason === "serial_taken";
  if (!hasCode(error, "busy", "timeout") || error.reason === "frozen") return false;
  return error.holders.length > 0 || !hasPeriod;
}

function whySkipped(name: string, { code, message, holders: [holder] }: CleatError): string {
  if (code === "superseded") return message;
  return `${name} is taken${holder ? ` by ${holder.owner} since ${holder.acquired_at}` : ""}.`;
}
