import { REQUEST_LIMITS } from "../../protocol/limits.js";
import type { LockSummary, Replies } from "../../protocol/replies.js";
import type { Input } from "../../protocol/requests.js";
import type { LockClient } from "../../client/client.js";
import { parseRequest } from "../../protocol/validate.js";
import { connectOptions, withClient } from "../connection.js";
import { printHelp } from "../help.js";
import { columns, print, toJson } from "../output.js";
import { requestHelp } from "../request-help.js";
import { requestInput, requestWords } from "../request-words.js";
import { NONE } from "../views.js";

export async function ls(args: string[]): Promise<number> {
  const words = requestWords("ls", args);
  if (words.flags.help) return printHelp(requestHelp("ls"));
  const input = requestInput("ls", words);
  const reply = await withClient(connectOptions(words.flags), (client) => allPages(client, input));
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
async function allPages(client: LockClient, input: Input<"ls">): Promise<Replies["ls"]> {
  const { limit: wanted = Infinity } = parseRequest("ls", input);
  const locks: LockSummary[] = [];
  for (let { after } = input; ;) {
    const limit = Math.min(wanted - locks.length, REQUEST_LIMITS.pageSize);
    const page = await client.call("ls", { ...input, after, limit });
    locks.push(...page.locks);
    if (page.next === null || locks.length >= wanted) return { ...page, locks };
    after = page.next;
  }
}
