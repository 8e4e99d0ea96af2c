import { COMMANDS } from "../../protocol/commands.js";
import * as f from "../../protocol/fields.js";
import { parseRequest, validate } from "../../protocol/validate.js";
import { connectOptions } from "../connection.js";
import { chooseGrace, EXIT, EXIT_CODE, GRACE, guard, readGuardWords, releaseOrWarn } from "../guarded-command.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { tell, usageError } from "../output.js";
import { grammarOf } from "../request-words.js";
import { parseWords } from "../words.js";

const DEFAULT_TTL_MS = 10_000;
/** Any shorter, and an ordinary election or a slow disk would end the command. */
const SHORTEST_TTL_MS = 500;

const OWN_KEYS = {
  ttl: f.optional(f.duration({}), "How long the lock outlasts a holder that has died; 10s by default"),
  grace: f.optional(GRACE, "The time between SIGTERM and SIGKILL; a quarter of ttl by default"),
  busy_exit: f.optional(EXIT_CODE, "The exit code when others hold the lock; 75 by default"),
};
/** Every other key of `acquire` is passed on as it is. */
const NOT_FOR_RUN = ["ttl", "holding", "claim", "steal", "steal_below"];
const passedOn = Object.entries(COMMANDS.acquire.keys).filter(([key]) => !NOT_FOR_RUN.includes(key));
const KEYS = { ...Object.fromEntries(passedOn), ...OWN_KEYS };

const HELP: Help = {
  usage: "run NAME [key=value ...] -- COMMAND [ARGUMENT ...]",
  about: `Waits for the lock, runs the command, and releases the lock once the command has gone.
If the lock cannot be kept, the command and all that it started are dead before anyone else can have it.
The command gets CLEAT_FENCE, CLEAT_TOKEN and CLEAT_SLOTS.

Exits with the command's code, or 75 if the lock was not had, 74 if it was lost, 69 if the cluster was unavailable.`,
  keys: describeKeys(KEYS),
  examples: [
    "cleat run deploy -- ./deploy.sh production",
    "cleat run backup wait=0 busy_exit=0 -- ./backup.sh",
    `cleat run gpu -- sh -c 'CUDA_VISIBLE_DEVICES=$CLEAT_SLOTS ./train.py'`,
  ],
};

export async function run(args: string[]): Promise<number> {
  const words = parseWords(args, grammarOf(KEYS));
  if (words.flags.help) return printHelp(HELP);
  const { input, command } = readGuardWords("run", words, KEYS);
  const { ttl, grace, busy_exit, ...acquireInput } = input;
  const own = validate("run", OWN_KEYS, { ttl, grace, busy_exit });
  const { name, names = [], ...terms } = parseRequest("acquire", acquireInput);
  const ttlMs = own.ttl ?? DEFAULT_TTL_MS;
  if (ttlMs < SHORTEST_TTL_MS)
    throw usageError(`ttl must be at least ${SHORTEST_TTL_MS}ms, to leave time for renewals.`);

  return guard({
    flags: words.flags,
    connection: { ...connectOptions(words.flags), ttl: ttlMs },
    names: [name, ...names],
    terms,
    command,
    graceMs: chooseGrace(own.grace, ttlMs),
    renewalMs: ttlMs,
    async onBusy({ message }) {
      await tell(message);
      return own.busy_exit ?? EXIT.notHad;
    },
    async hold(grant, work) {
      const ending = await work();
      if (ending.kind !== "lost") await releaseOrWarn(grant);
      return ending;
    },
  });
}
