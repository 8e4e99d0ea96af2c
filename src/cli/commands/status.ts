import { CleatError } from "../../protocol/errors.js";
import { hasMajority, statusView } from "../cluster-view.js";
import { connectOptions, withClient } from "../connection.js";
import { type Help, printHelp } from "../help.js";
import { print, toJson } from "../output.js";
import { knownPairs, namePositionals } from "../request-words.js";
import { parseWords } from "../words.js";

const HELP: Help = {
  usage: "status [--json]",
  about:
    "Shows who leads, who lags (in log entries), who is down, and how full the state is. Exits 4 without a majority.",
  examples: ["cleat status", "cleat status --endpoints 10.0.0.1:7777,10.0.0.2:7777 --json"],
};

export async function status(args: string[]): Promise<number> {
  const words = parseWords(args);
  if (words.flags.help) return printHelp(HELP);
  knownPairs("status", namePositionals("status", words, []), []);
  const reply = await withClient(connectOptions(words.flags), (client) => client.status());
  await print(words.flags.json ? toJson(reply) : statusView(reply));
  if (hasMajority(reply)) return 0;
  throw new CleatError("unavailable", `${reply.id} is not in touch with a majority, so it cannot grant locks.`);
}
