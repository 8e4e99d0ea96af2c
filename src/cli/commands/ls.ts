import { COMMANDS } from "../../protocol/commands.js";
import { connectOptions, withClient } from "../connection.js";
import { describeKeys, printHelp } from "../help.js";
import { columns, print, toJson } from "../output.js";
import { readRequest, requestHelp, requestWords } from "../request-words.js";
import { NONE } from "../views.js";

const KEYS = { ...COMMANDS.ls.keys, limit: { ...COMMANDS.ls.keys.limit, about: "The most locks to list" } };

export async function ls(args: string[]): Promise<number> {
  const words = requestWords("ls", args);
  if (words.flags.help) return printHelp({ ...requestHelp("ls"), keys: describeKeys(KEYS) });
  const request = readRequest("ls", words);
  const reply = await withClient(connectOptions(words.flags), (client) => client.allPages("ls", request));
  const rows = reply.locks.map((lock) => [
    ...[lock.name, `${lock.available}/${lock.resources}`],
    ...[lock.holder_count, lock.waiter_count, lock.owner ?? NONE],
  ]);
  await print(
    words.flags.json ? toJson(reply) : columns([["NAME", "AVAILABLE", "HOLDERS", "WAITERS", "OWNER"], ...rows]),
  );
  return 0;
}
