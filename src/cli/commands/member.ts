import type { Locks } from "../../client/types.js";
import { quoted } from "../../protocol/quoting.js";
import type { StatusReply } from "../../protocol/replies.js";
import { nearestWord } from "../../protocol/suggest.js";
import { membersView } from "../cluster-view.js";
import { connectOptions, withClient } from "../connection.js";
import { type Help, printHelp } from "../help.js";
import { readMemberList, setMembers } from "../member-list.js";
import { print, toJson, usageError } from "../output.js";
import { readInput } from "../request-words.js";
import { parseWords, type Words } from "../words.js";

const HELP: Help = {
  usage: "member ACTION [ID] [ADDRESS] [--json]",
  about: `Changes the cluster's members, one at a time, and prints them. All but list are admin actions.

  list               The members
  add ID ADDRESS     Add a learner at this peer address; it votes once it has caught up
  update ID ADDRESS  Change a member's peer address
  remove ID          Remove a member, unless that would lose the majority
  set ID=ADDRESS,... Add or remove members until they are these
  transfer [ID]      Hand the lead to this member, or to any that is up to date`,
  examples: ["cleat member list", "cleat member add n4 10.0.0.4:7877 --key admin.key", "cleat member transfer n2"],
};

interface Action {
  readonly keys: readonly ("id" | "address")[];
  readonly optional?: boolean;
  readonly send: (locks: Locks, id: string, address: string) => Promise<StatusReply>;
}

const ACTIONS = new Map<string, Action>([
  ["list", { keys: [], send: (locks) => locks.status() }],
  ["add", { keys: ["id", "address"], send: ({ cluster }, id, address) => cluster.addMember(id, address) }],
  ["update", { keys: ["id", "address"], send: ({ cluster }, id, address) => cluster.updateMember(id, address) }],
  ["remove", { keys: ["id"], send: ({ cluster }, id) => cluster.removeMember(id) }],
  [
    "transfer",
    { keys: ["id"], optional: true, send: ({ cluster }, id) => cluster.transferLeadership(id || undefined) },
  ],
]);

export async function member(args: string[]): Promise<number> {
  const words = parseWords(args, { keys: ["id", "address"] });
  if (words.flags.help) return printHelp(HELP);
  const [name = "list", ...positionals] = words.positionals;
  const reply = await withClient(connectOptions(words.flags), taskOf(name, { ...words, positionals }));
  await print(words.flags.json ? toJson(reply) : membersView(reply));
  return 0;
}

function taskOf(name: string, words: Words): (locks: Locks) => Promise<StatusReply> {
  if (name === "set") {
    const wanted = readMemberList(words);
    return (locks) => setMembers(locks, wanted);
  }
  const action = ACTIONS.get(name === "ls" ? "list" : name);
  if (!action) {
    const names = [...ACTIONS.keys(), "set"];
    const nearest = nearestWord(name, names);
    const advice = nearest ? `Did you mean ${nearest}?` : `It has ${names.join(", ")}.`;
    throw usageError(`member has no action ${quoted(name)}. ${advice}`);
  }
  const { id = "", address = "" } = readOperands(`member ${name}`, action, words);
  return (locks) => action.send(locks, id, address);
}

function readOperands(command: string, { keys, optional }: Action, words: Words): Record<string, string> {
  const [only] = words.pairs;
  // `n4=10.0.0.4:7877` is how `serve --cluster` spells a member.
  const isSpelledAsInCluster = keys.length === 2 && words.pairs.length === 1 && words.positionals.length === 0;
  if (only && isSpelledAsInCluster && !keys.some((key) => key === only[0])) return { id: only[0], address: only[1] };
  const operands = readInput(command, words, keys);
  if (keys.some((key) => operands[key] === "" || (!optional && operands[key] === undefined))) {
    const wanted = keys.map((key) => key.toUpperCase()).join(" and ");
    throw usageError(`${command} needs ${wanted}. See cleat member --help.`);
  }
  return operands;
}
