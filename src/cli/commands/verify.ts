import type { VerifyReply } from "../../protocol/replies.js";
import { connectOptions, withClient } from "../connection.js";
import { type Help, printHelp } from "../help.js";
import { columns, escapeText, print, toJson } from "../output.js";
import { readInput } from "../request-words.js";
import { NONE } from "../views.js";
import { parseWords } from "../words.js";

const HELP: Help = {
  usage: "verify [--json]",
  about: `Has the members compare digests of their states at one log index, while they go on serving. An admin action.
A member that differs from a majority sets its state aside and is rebuilt.

Exits 0 if all agree, 1 if they differ, and 4 if some member gave no digest.`,
  examples: ["cleat verify", "cleat verify --key admin.key --json"],
};

const EXIT_CODES: Partial<Record<string, number>> = { agree: 0, incomplete: 4 };

export async function verify(args: string[]): Promise<number> {
  const words = parseWords(args);
  if (words.flags.help) return printHelp(HELP);
  readInput("verify", words);
  const reply = await withClient(connectOptions(words.flags), (client) => client.cluster.verify());
  await print(words.flags.json ? toJson(reply) : verdictView(reply));
  return EXIT_CODES[reply.result] ?? 1;
}

function verdictView({ index, members, summary }: VerifyReply): string {
  const rows = members.map(({ id, digest }) => [id, digest ?? NONE]);
  return `${columns([["MEMBER", `DIGEST AT INDEX ${index}`], ...rows])}\n\n${escapeText(summary)}`;
}
