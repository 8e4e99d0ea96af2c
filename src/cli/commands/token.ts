import { CleatError } from "../../protocol/errors.js";
import { connectOptions, withClient } from "../connection.js";
import { type Help, printHelp } from "../help.js";
import { print, usageError } from "../output.js";
import { readInput } from "../request-words.js";
import { parseWords } from "../words.js";

/** Long enough to paste and use, and within the ten minutes that nodes accept even if this clock is a little fast. */
const LIFETIME_SECONDS = 300;

const HELP: Help = {
  usage: "token --key FILE",
  about: "Prints a signed token that proves the key to this cluster for five minutes, for the dashboard or for curl.",
  examples: ["cleat token --key admin.key", 'curl -H "Authorization: Bearer $(cleat token)" localhost:7777/v1/locks'],
};

export async function token(args: string[]): Promise<number> {
  const words = parseWords(args);
  if (words.flags.help) return printHelp(HELP);
  readInput("token", words);
  const options = connectOptions(words.flags);
  if (options.key === undefined) throw usageError("token needs a private key, as in: cleat token --key admin.key");
  const { id, cluster_id: clusterId } = await withClient(options, (client) => client.status());
  if (clusterId === null) throw new CleatError("unavailable", `${id} has not joined a cluster yet.`);
  const { signToken } = await import("../../client/signing.js");
  await print(await signToken(Buffer.from(options.key).toString(), clusterId, LIFETIME_SECONDS));
  return 0;
}
