// Reads a command's words. No flag parser fits: any `--word` may be a custom variable, and pairs may be joined by `&`.
import { mayBeSecret, NOT_SHOWN } from "../protocol/quoting.js";
import { usageError } from "./output.js";

/** The flags, each with a value, that say how to reach the cluster. */
export const CONNECTION_FLAGS = ["endpoints", "cluster-id", "key", "ca", "cert", "cert-key"] as const;
export const TLS_SWITCH = "tls";

const SWITCHES = ["json", "help", TLS_SWITCH] as const;

export type Flags = Partial<
  Record<(typeof CONNECTION_FLAGS)[number], string> & Record<(typeof SWITCHES)[number], boolean>
>;
export type TextPair = readonly [key: string, value: string];

export interface Words {
  readonly flags: Flags;
  readonly positionals: readonly string[];
  /** From `key=value`, `--key value` and `--key=value`, in order. */
  readonly pairs: readonly TextPair[];
  /** What follows `--`, untouched; undefined if there is no `--`. */
  readonly rest: readonly string[] | undefined;
}

export interface Grammar {
  /** The command's keys. As a flag, each may have dashes for its underscores. */
  readonly keys?: readonly string[];
  /** Keys that, as a flag, need no value: `--force`. */
  readonly switches?: readonly string[];
  /** The first word is a name or a path, and may hold a `=` unless one of the keys comes before it. */
  readonly startsWithName?: boolean;
}

/** Unicode's classes take milliseconds to compile, so they are used only for words that need them. */
function patternsFor(words: readonly string[]): Record<"pair" | "joint" | "flag", RegExp> {
  const isAscii = words.every((word) => /^[ -~]*$/.test(word));
  const key = isAscii ? String.raw`\w[\w.:-]*` : String.raw`[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.:-]*`;
  return {
    pair: new RegExp(`^(${key})=(.*)$`, "su"),
    joint: new RegExp(`&(?=${key}=)`, "u"),
    flag: new RegExp(`^--(${key})(?:=(.*))?$`, "su"),
  };
}

export function parseBoolean(word: string | undefined): boolean | undefined {
  if (/^(?:true|yes|1)$/i.test(word ?? "")) return true;
  return /^(?:false|no|0)$/i.test(word ?? "") ? false : undefined;
}

export function parseWords(args: readonly string[], grammar: Grammar = {}): Words {
  const { keys = [], switches = [], startsWithName = false } = grammar;
  const end = args.indexOf("--");
  const words = args.slice(0, end < 0 ? undefined : end);
  const patterns = patternsFor(words);
  const flags: Flags = {};
  const positionals: string[] = [];
  const pairs: TextPair[] = [];
  const parsed = { flags, positionals, pairs, rest: end < 0 ? undefined : args.slice(end + 1) };
  if (words.includes("--help") || words.includes("-h")) return { ...parsed, flags: { help: true } };

  const takeValue = (flag: string): string => {
    const value = words.shift();
    if (value === undefined || patterns.flag.test(value)) throw usageError(`--${flag.slice(0, 64)} needs a value.`);
    return value;
  };

  const readFlag = (flag: string, attached: string | undefined): void => {
    const setting = CONNECTION_FLAGS.find((known) => known === flag);
    const toggle = SWITCHES.find((known) => known === flag);
    const key = keys.find((known) => known === flag.replaceAll("-", "_")) ?? flag;
    if (setting) {
      flags[setting] = attached ?? takeValue(flag);
    } else if (toggle) {
      flags[toggle] = parseBoolean(attached ?? "true");
      if (flags[toggle] === undefined) throw usageError(`--${flag} must be true or false.`);
    } else if (switches.includes(key) && attached === undefined && parseBoolean(words[0]) === undefined) {
      pairs.push([key, "true"]);
    } else if (attached === undefined && words.length === 0 && !keys.includes(key)) {
      throw usageError(`--${flag.slice(0, 64)} is not a flag of this command, or lacks its value. See --help.`);
    } else {
      pairs.push([key, attached ?? takeValue(flag)]);
    }
  };

  const isName = (key: string): boolean =>
    startsWithName && positionals.length === 0 && !keys.includes(key) && !pairs.some(([given]) => given === "name");

  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const [, flag, attached] = patterns.flag.exec(word) ?? [];
    const [, key] = patterns.pair.exec(word) ?? [];
    if (flag !== undefined) readFlag(flag, attached);
    else if (/^-./s.test(word)) throw usageError(`There is no flag ${shownFlag(word)}. See --help.`);
    else if (key === undefined || isName(key)) positionals.push(word);
    else pairs.push(...word.split(patterns.joint).map(splitPair));
  }
  return parsed;
}

/** Leaves out a value that is attached. A PEM key that has lost its own flag starts with dashes too. */
export function shownFlag(word: string): string {
  const [flag = ""] = word.split(/[=\s]/);
  return mayBeSecret(flag) ? NOT_SHOWN : flag.slice(0, 64);
}

function splitPair(text: string): TextPair {
  const at = text.indexOf("=");
  return [text.slice(0, at), text.slice(at + 1)];
}
