import { once } from "node:events";
import * as f from "../../protocol/fields.js";
import { validate } from "../../protocol/validate.js";
import { connectOptions, withClient } from "../connection.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { Keeper } from "../hold/keeper.js";
import { inheritedTokens } from "../holding.js";
import { Interruption } from "../interruption.js";
import { explainNotHad, LEASED_KEYS, readLeasedTerms } from "../leased-terms.js";
import { print, toJson, usageError } from "../output.js";
import { withQueueReport } from "../queue-report.js";
import { grammarOf, readInput, requireName } from "../request-words.js";
import { listProcesses, type ProcessInfo } from "../supervise/process-table.js";
import { parseWords } from "../words.js";

const OWN_KEYS = {
  max: f.optional(f.duration({}), "End the grant after this long, if it has not been released"),
  while_pid: f.optional(f.integer(1, 2 ** 31 - 1), "End the grant once this process has gone"),
};
const KEYS = { ...LEASED_KEYS, ...OWN_KEYS };

/** Keys of `run` and `acquire` that a person may well try here. */
const NOT_FOR_HOLD: Record<string, string | undefined> = {
  grace: "hold runs no command that it could stop, so it takes no grace.",
  as: "hold keeps its lock on a lease, so it takes no as. Use cleat acquire.",
};

const HELP: Help = {
  usage: "hold NAME [key=value ...] [--json]",
  about: `Waits for the lock, prints its token, and leaves a process behind that renews it until it is released.
The lock is free one ttl after that process or its machine has gone. It needs max or while_pid, or both.

Exits 0 once it holds the lock, 75 if the lock was not had, and 69 if the cluster was unavailable.`,
  keys: describeKeys(KEYS),
  examples: ["TOKEN=$(cleat hold deploy wait=30m max=2h)", 'cleat release deploy "$TOKEN" result=ok'],
};

export async function hold(args: string[]): Promise<number> {
  const words = parseWords(args, grammarOf(KEYS));
  if (words.flags.help) return printHelp(HELP);
  if (words.rest) throw usageError("hold takes no command. To run one under the lock, use cleat run.");
  const refusal = words.pairs.map(([key]) => Object.hasOwn(NOT_FOR_HOLD, key) && NOT_FOR_HOLD[key]).find(Boolean);
  if (refusal) throw usageError(refusal);
  const { max, while_pid, ...leased } = readInput("hold", words, ["name"], KEYS);
  requireName("hold", leased);
  const own = validate("hold", OWN_KEYS, { max, while_pid });
  if ((own.max ?? own.while_pid) === undefined) {
    throw usageError("hold needs max=DURATION or while_pid=PID, or a cancelled pipeline would keep the lock for ever.");
  }
  const { names, terms, ttlMs, busyExit } = readLeasedTerms("hold", leased);
  const { until, ...leasedTerms } = terms;
  if (until !== undefined && until <= Date.now()) throw usageError("until must be in the future.");
  const connection = { ...connectOptions(words.flags), ttl: ttlMs };
  const watched = own.while_pid === undefined ? undefined : findProcess(own.while_pid);

  const interruption = new Interruption();
  const keeper = new Keeper({
    connection,
    names,
    terms: { ...leasedTerms, holding: inheritedTokens() },
    until,
    maxMs: own.max,
    watched,
  });
  const interrupted = once(interruption.signal, "abort").then((): never => {
    throw interruption.signal.reason;
  });
  try {
    const granted = withClient(connection, (locks) =>
      withQueueReport(locks, names[0], (onQueued) => keeper.grant(onQueued)),
    );
    const grant = await Promise.race([granted, interrupted]);
    await Promise.race([print(words.flags.json ? toJson(grant) : grant.token), interrupted]);
    await keeper.leaveBehind();
    return 0;
  } catch (error) {
    await keeper.dismiss();
    return interruption.exitCode ?? explainNotHad(error, busyExit);
  }
}

function findProcess(pid: number): Pick<ProcessInfo, "pid" | "started"> {
  const found = listProcesses().find((entry) => entry.pid === pid);
  if (!found) throw usageError(`while_pid names no running process: there is none with the id ${pid}.`);
  return { pid, started: found.started };
}
