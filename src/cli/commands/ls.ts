import type { LockClient } from "../../client/client.js";
import { COMMANDS, type Replies, type Request } from "../../protocol/commands.js";
import { REQUEST_LIMITS } from "../../protocol/limits.js";
import type { LockSummary } from "../../protocol/replies.js";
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
  const reply = await withClient(connectOptions(words.flags), (client) => allPages(client, request));
  const rows = reply.locks.map((lock) => [
    ...[lock.name, `${lock.available}/${lock.resources}`],
    ...[lock.holder_count, lock.waiter_count, lock.owner ?? NONE],
  ]);
  await print(
    words.flags.json ? toJson(reply) : columns([["NAME", "AVAILABLE", "HOLDERS", "WAITERS", "OWNER"], ...rows]),
  );
  return 0;
}

/** The pages as one. `next` is set only if `limit` cut the list short. */
async function allPages(client: LockClient, request: Request<"ls">): Promise<Replies["ls"]> {
  const { limit: wanted = Infinity } = request;
  const locks: LockSummary[] = [];
  for (let { after } = request; ;) {
    const limit = Math.min(wanted - locks.length, REQUEST_LIMITS.pageSize);
    const page = await client.call("ls", { ...request, after, limit });
    locks.push(...page.locks);
    if (page.next === null || locks.length >= wanted) return { ...page, locks };
    after = page.next;
  }
}
