// The commands that send one request and print its reply.
import { isPaged, type PagedName } from "../../client/pages.js";
import type { CommandName, Replies } from "../../protocol/commands.js";
import { connectOptions, withClient } from "../connection.js";
import { printHelp } from "../help.js";
import { isTerminal, print, tell, toJson } from "../output.js";
import { readRequest, requestHelp, requestWords } from "../request-words.js";
import { adminView, auditView, freezeLine, freezesView, historyView, jobsView, lockView } from "../views.js";

interface Printout {
  /** For standard output. */
  readonly text?: string;
  /** For a person at a terminal, where the exit code is the whole answer. */
  readonly remark?: string;
  /** For standard error, wherever that goes. */
  readonly complaint?: string;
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
  jobs: ({ jobs }) => ({ text: jobsView(jobs) }),
  freeze: (freeze) => ({ remark: freezeLine(freeze) }),
  thaw: ({ thawed }) =>
    thawed ? {} : { exitCode: 1, complaint: "That prefix is not frozen. cleat freezes lists those that are." },
  freezes: ({ freezes }) => ({ text: freezesView(freezes) }),
  audit: ({ audit }) => ({ text: auditView(audit) }),
};

export async function request<Name extends CommandName>(command: Name, args: string[]): Promise<number> {
  const words = requestWords(command, args);
  if (words.flags.help) return printHelp(requestHelp(command));
  const request = readRequest(command, words);
  return withClient(connectOptions(words.flags), async (client) => {
    const reply = (await (isPaged(command)
      ? client.allPages<PagedName>(command, request)
      : client.call(command, request))) as Replies[Name];
    const { text, remark, complaint, exitCode = 0 } = PRINTOUTS[command]?.(reply) ?? {};
    if (words.flags.json) await print(toJson(reply));
    else if (text) await print(text);
    else if (complaint) await tell(complaint);
    else if (remark && isTerminal("stdout") && isTerminal("stderr")) await tell(remark);
    return exitCode;
  });
}
