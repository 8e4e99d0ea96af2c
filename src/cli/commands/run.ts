import * as f from "../../protocol/fields.js";
import { validate } from "../../protocol/validate.js";
import { connectOptions } from "../connection.js";
import { chooseGrace, giveBack, GRACE, guard, readGuardWords } from "../guarded-command.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { explainNotHad, LEASED_KEYS, readLeasedTerms } from "../leased-terms.js";
import { grammarOf } from "../request-words.js";
import { parseWords } from "../words.js";

const OWN_KEYS = { grace: f.optional(GRACE, "The time between SIGTERM and SIGKILL; a quarter of ttl by default") };
const KEYS = { ...LEASED_KEYS, ...OWN_KEYS };

const HELP: Help = {
  usage: "run NAME [key=value ...] -- COMMAND [ARGUMENT ...]",
  about: `Waits for the lock, runs the command, and releases the lock once the command has gone.
If the lock cannot be kept, the command and all that it started are dead before anyone else can have it.
The command gets CLEAT_FENCE, CLEAT_TOKEN, CLEAT_SLOTS, CLEAT_SERIAL, CLEAT_PREVIOUS_END and CLEAT_PREVIOUS_RESULT.
The history keeps how it ended.

Exits with the command's code, or 75 if the lock was not had, 74 if it was lost, 69 if the cluster was unavailable.`,
  keys: describeKeys(KEYS),
  examples: [
    "cleat run deploy -- ./deploy.sh production",
    'cleat run deploy serial="$PIPELINE" supersede=true -- ./deploy.sh',
    "cleat run backup wait=0 busy_exit=0 -- ./backup.sh",
    `cleat run gpu -- sh -c 'CUDA_VISIBLE_DEVICES=$CLEAT_SLOTS ./train.py'`,
  ],
};

export async function run(args: string[]): Promise<number> {
  const words = parseWords(args, grammarOf(KEYS));
  if (words.flags.help) return printHelp(HELP);
  const { input, command } = readGuardWords("run", words, KEYS);
  const { grace, ...leased } = input;
  const own = validate("run", OWN_KEYS, { grace });
  const { names, terms, ttlMs, busyExit } = readLeasedTerms("run", leased);

  return guard({
    flags: words.flags,
    connection: { ...connectOptions(words.flags), ttl: ttlMs },
    names,
    terms,
    command,
    graceMs: chooseGrace(own.grace, ttlMs),
    renewalMs: ttlMs,
    onNotHad: (error) => explainNotHad(error, busyExit),
    hold: async (grant, work) => giveBack(grant, await work()),
  });
}
