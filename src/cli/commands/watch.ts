import { WATCH_KEYS } from "../../protocol/commands.js";
import type { LockEvent } from "../../protocol/replies.js";
import { validate } from "../../protocol/validate.js";
import { connectOptions, withClient } from "../connection.js";
import { describeKeys, type Help, printHelp } from "../help.js";
import { escapeText, isTerminal, print, tell, toJson } from "../output.js";
import { grammarOf, readInput } from "../request-words.js";
import { parseWords } from "../words.js";

const HELP: Help = {
  usage: "watch [NAME] [key=value ...] [--json]",
  about:
    "Prints each event on a line, until it is interrupted. It resumes after a reconnect, and says if it missed any.\n" +
    "With --json, the first line is a ready event.",
  keys: describeKeys(WATCH_KEYS),
  examples: ["cleat watch db", "cleat watch prefix=jobs/ --json"],
};

export async function watch(args: string[]): Promise<number> {
  const words = parseWords(args, grammarOf(WATCH_KEYS));
  if (words.flags.help) return printHelp(HELP);
  const input = readInput("watch", words, ["name"], WATCH_KEYS);
  const request = validate("watch", WATCH_KEYS, input);
  await withClient(connectOptions(words.flags), async (client) => {
    let isFirst = true;
    for await (const event of client.watch(request)) {
      if (event.type !== "ready") await print(words.flags.json ? toJson(event) : eventLine(event));
      else if (isFirst && words.flags.json) await print(toJson(event));
      else if (isFirst && isTerminal("stderr")) await tell("Watching. Press Ctrl-C to stop.");
      isFirst = false;
    }
  });
  return 0;
}

function eventLine(event: LockEvent): string {
  const { at, type, name, owner, mode, fence, priority, serial, as, result, detail, by, note } = event;
  const given = {
    owner: owner || null,
    mode: mode === "shared" ? mode : null,
    fence,
    priority: priority || null,
    serial,
    as,
    result,
    detail,
    by,
    note,
  };
  const details = Object.entries(given).flatMap(([key, value]) => (value === null ? [] : `${key}=${value}`));
  const subject = type === "gap" ? ["Some events were missed."] : [name, ...details];
  return escapeText([at, type.padEnd("invalidated".length), ...subject].join("  "));
}
