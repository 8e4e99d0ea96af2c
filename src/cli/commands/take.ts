// `acquire` and `create`. Their grant outlives the process, so it is given back unless its token reaches the caller.
import { once } from "node:events";
import type { LockClient } from "../../client/client.js";
import type { Request } from "../../protocol/commands.js";
import { flattenCreated, type GrantReply } from "../../protocol/replies.js";
import { connectOptions, withClient } from "../connection.js";
import { printHelp } from "../help.js";
import { inheritedTokens } from "../holding.js";
import { Interruption } from "../interruption.js";
import { isTerminal, print, tell, toJson } from "../output.js";
import { withQueueReport } from "../queue-report.js";
import { readRequest, requestHelp, requestWords } from "../request-words.js";

interface Taken {
  readonly grant: GrantReply | null;
  /** The reply in the shape that REST gives it. */
  readonly reply: object;
}

export async function take(command: "acquire" | "create", args: string[]): Promise<number> {
  const words = requestWords(command, args);
  if (words.flags.help) return printHelp(requestHelp(command));
  const request = readRequest(command, words);
  const hasTtl = request.ttl !== undefined;
  const options = connectOptions(words.flags);
  const interruption = new Interruption();
  try {
    await withClient(options, async (client) => {
      const { grant, reply } = await (command === "acquire"
        ? acquire(client, request, interruption.signal)
        : create(client, request));
      const text = words.flags.json ? toJson(reply) : grant?.token;
      if (text === undefined) return;
      if (grant === null) return print(text);
      await deliver(client, grant, text, interruption);
      if (grant.expires_at === null && grant.as === null && !hasTtl && isTerminal("stderr")) {
        await tell("This lock is held until it is released. To have it expire, add ttl=10m or use cleat run.");
      }
    });
    return 0;
  } catch (error) {
    if (interruption.exitCode === undefined) throw error;
    return interruption.exitCode;
  }
}

async function acquire(client: LockClient, request: Request<"acquire">, signal: AbortSignal): Promise<Taken> {
  const inherited = inheritedTokens();
  const full = request.wait !== undefined && inherited.length > 0 ? { holding: inherited, ...request } : request;
  const grant = await withQueueReport(client, request.name, (onQueued) =>
    client.call("acquire", full, { signal, onQueued }),
  );
  return { grant, reply: grant };
}

/** Not abortable: it never queues, and only its reply says what to give back. */
async function create(client: LockClient, request: Request<"create">): Promise<Taken> {
  const reply = await client.call("create", request);
  return { grant: reply.grant, reply: flattenCreated(reply) };
}

async function deliver(client: LockClient, grant: GrantReply, text: string, interruption: Interruption): Promise<void> {
  const { signal } = interruption;
  let isWriting = false;
  try {
    signal.throwIfAborted();
    isWriting = true;
    await Promise.race([print(text), once(signal, "abort").then(() => signal.throwIfAborted())]);
  } catch (error) {
    const warn = (cause: Error): Promise<void> =>
      tell(`${grant.name} may still be held, with fence ${grant.fence}: ${cause.message}`);
    const { name, token } = grant;
    // A cancel puts a serial back, and spares a grant that was held under its `as` before.
    const isUndone = (grant.serial ?? grant.as) !== null;
    await (
      isUndone ? client.session.call("cancel", { token }) : client.call("release", { name, token, if_held: true })
    ).catch(warn);
    if (isWriting && signal.aborted) interruption.die();
    throw error;
  }
}
