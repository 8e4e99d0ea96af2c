// The commands that send one request and print its reply.
import type { CommandName, Replies } from "../../protocol/commands.js";
import { connectOptions, withClient } from "../connection.js";
import { printHelp } from "../help.js";
import { isTerminal, print, tell, toJson } from "../output.js";
import { readRequest, requestHelp, requestWords } from "../request-words.js";
import { adminView, historyView, lockView } from "../views.js";

interface Printout {
  /** For standard output. */
  readonly text?: string;
  /** For a person at a terminal, where the exit code is the whole answer. */
  readonly remark?: string;
  readonly exitCode?: number;
}

const PRINTOUTS: { [Name in CommandName]?: (reply: Replies[Name]) => Printout } = {
  exists: ({ exists, value }) => ({ exitCode: value, remark: exists ? "It exists." : "There is no such lock." }),
  check: ({ live }) => ({ exitCode: live ? 0 : 1, remark: live ? "The grant is live." : "No such grant is live." }),
  release: ({ released }) => (released ? {} : { remark: "There was nothing to release." }),
  context: ({ context }) => ({ text: toJson(context) }),
  admin: (reply) => ({ text: adminView(reply) }),
  show: (lock) => ({ text: lockView(lock) }),
  history: ({ history }) => ({ text: historyView(history) }),
};

export async function request<Name extends CommandName>(command: Name, args: string[]): Promise<number> {
  const words = requestWords(command, args);
  if (words.flags.help) return printHelp(requestHelp(command));
  const request = readRequest(command, words);
  return withClient(connectOptions(words.flags), async (client) => {
    const reply = await client.call(command, request);
    const { text, remark, exitCode = 0 } = PRINTOUTS[command]?.(reply) ?? {};
    if (words.flags.json) await print(toJson(reply));
    else if (text) await print(text);
    else if (remark && isTerminal("stdout") && isTerminal("stderr")) await tell(remark);
    return exitCode;
  });
}
