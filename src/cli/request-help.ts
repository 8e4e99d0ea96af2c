// The help of each command that is a request. The keys' meanings come from the schemas.
import type { GenericSchema } from "valibot";
import { describeKey, REQUESTS } from "../protocol/requests.js";
import type { RequestCommand } from "./command-table.js";
import type { Help } from "./help.js";

type Topic = RequestCommand | "ls";

const TEXTS: Record<Topic, Omit<Help, "keys">> = {
  acquire: {
    usage: "acquire NAME",
    about:
      "Takes a lock and prints its token. Exits 1 if the lock is busy.\n" +
      "By default it does not wait, and the grant lasts until it is released.",
    examples: [
      "TOKEN=$(cleat acquire db wait=5m ttl=1h)",
      "cleat acquire gpu resources=2 --json",
      "cleat acquire catalog mode=shared",
      "cleat acquire accounts names=ledger,audit wait=forever",
    ],
  },
  release: {
    usage: "release NAME TOKEN",
    about: "Frees all that the token took.",
    examples: [
      'cleat release db "$TOKEN"',
      `trap 'cleat release db "$TOKEN" if_held=true' EXIT`,
      "cleat release db force=true",
    ],
  },
  renew: {
    usage: "renew NAME TOKEN",
    about: "Extends a grant that has a TTL. A deadline never moves earlier.",
    examples: ['cleat renew db "$TOKEN"', 'cleat renew db "$TOKEN" ttl=10m'],
  },
  check: {
    usage: "check NAME [TOKEN]",
    about: "Exits 0 if the grant with this token, id or fence is live, and 1 if it is not.",
    examples: ['cleat check db "$TOKEN" && ./next-step.sh', "cleat check db fence=4182"],
  },
  downgrade: {
    usage: "downgrade NAME TOKEN",
    about: "Turns an exclusive grant into a shared one, without letting go. The token stays the same.",
    examples: ['cleat downgrade catalog "$TOKEN"'],
  },
  create: {
    usage: "create NAME",
    about:
      "Makes a lock that stays until it is deleted, takes one resource and prints the token.\n" +
      "Any other key sets a custom variable; var.KEY= always does.",
    examples: [
      "TOKEN=$(cleat create db team=storage)",
      "cleat create gpu acquired=false resources=4",
      "cleat create gpu 'acquired=false&resources=4&if_missing=true'",
    ],
  },
  exists: {
    usage: "exists NAME",
    about: "Exits 0 if the lock exists, held or not, and 1 if it does not.",
    examples: ["cleat exists db && echo yes", "cleat exists db true_value=1 false_value=0"],
  },
  delete: {
    usage: "delete NAME [TOKEN]",
    about: "Removes a lock. Its waiters, and acquires until it is created again, fail.",
    examples: ['cleat delete db "$TOKEN"', "cleat delete db force=true"],
  },
  context: {
    usage: "context NAME [TOKEN]",
    about:
      "Prints a lock's variables as a JSON object, after setting any that are given.\n" +
      "Any other key sets a custom variable; var.KEY= always does.",
    examples: [
      "cleat context db get_values=last_owner,release_time",
      'cleat context db "$TOKEN" schema=42 resources=2',
      `cleat context db "$TOKEN" context='{"schema":null}'`,
    ],
  },
  admin: {
    usage: "admin NAME",
    about: "Manages a lock's tokens, as far as the access policy allows.",
    examples: [
      "ADMIN=$(cleat admin db get_token=true)",
      "cleat admin db list_tokens=true --key admin.key",
      'cleat admin db invalidate_token="$TOKEN"',
    ],
  },
  ls: {
    usage: "ls [PREFIX]",
    about: "Lists locks: all that match, or the first few with limit.",
    examples: ["cleat ls", "cleat ls jobs/ held=true", "cleat ls order=contended limit=10"],
  },
  show: {
    usage: "show NAME",
    about: "Shows who holds a lock, who waits for it, and its context.",
    examples: ["cleat show db", "cleat show db --json"],
  },
  history: {
    usage: "history NAME",
    about: "Shows who held a lock, for how long, and why each grant ended. Newest first.",
    examples: ["cleat history db"],
  },
};

export function describeKeys(schema: { entries: Record<string, GenericSchema> }): [string, string][] {
  return Object.entries(schema.entries).flatMap(([key, entry]): [string, string][] => {
    const meaning = describeKey(entry);
    return meaning === undefined ? [] : [[key, meaning]];
  });
}

export function requestHelp(command: Topic): Help {
  const { usage, ...text } = TEXTS[command];
  const keys = describeKeys(REQUESTS[command]);
  if (command === "ls") keys.forEach((row) => row[0] === "limit" && (row[1] = "The most locks to list"));
  return { ...text, usage: `${usage} [key=value ...] [--json]`, keys };
}
