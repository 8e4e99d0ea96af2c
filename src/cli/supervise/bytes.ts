// The command's words and environment as the caller gave them. Node decodes both as UTF-8, which loses other bytes.
import { isUtf8 } from "node:buffer";
import { entry, ENTRY_VARIABLE } from "./entry.js";
import { readProc } from "./proc-files.js";

/** One character for each byte. */
export type ByteString = string;

export const toBuffer = (bytes: ByteString): Buffer => Buffer.from(bytes, "latin1");
export const toText = (bytes: ByteString): string => toBuffer(bytes).toString();
export const isText = (bytes: ByteString): boolean => isUtf8(toBuffer(bytes));
const fromText = (text: string): ByteString => Buffer.from(text).toString("latin1");

const splitList = (list: ByteString | undefined): ByteString[] => list?.split("\0").slice(0, -1) ?? [];
/** What Node puts in place of bytes that it cannot decode. */
const isDamaged = (text: string): boolean => text.includes("\ufffd");

export interface Recovered<Value> {
  readonly value: Value;
  readonly isExact: boolean;
}

/** The command is the end of this process's own command line. */
export function commandBytes(command: readonly string[]): Recovered<ByteString[]> {
  if (!command.some(isDamaged)) return { value: command.map(fromText), isExact: true };
  const original = splitList(readProc("self/cmdline")).slice(-command.length);
  const isExact = original.length === command.length && original.every((word, at) => toText(word) === command[at]);
  return { value: isExact ? original : command.map(fromText), isExact };
}

/** The caller's variables in their order, and then ours. */
export function environmentBytes(added: Record<string, string>): Recovered<Map<ByteString, ByteString>> {
  const recovered = entry?.environment
    ? { value: parseEnvironment(entry.environment.toString("latin1")), isExact: true }
    : ownEnvironment();
  for (const [name, value] of Object.entries(added)) recovered.value.set(fromText(name), fromText(value));
  return recovered;
}

function ownEnvironment(): Recovered<Map<ByteString, ByteString>> {
  const variables = parseEnvironment(readProc("self/environ"));
  // On Linux the script leaves out its copy only when it must, and its shell has then had its way with the variables.
  let isExact = entry === undefined || process.platform !== "linux";
  // These add to the original what `node --env-file` has set, and are all that there is without /proc.
  for (const [name, value] of Object.entries({
    ...process.env,
    NODE_OPTIONS: entry?.nodeOptions ?? process.env.NODE_OPTIONS,
  })) {
    const original = variables.get(fromText(name));
    if (value === undefined || (original !== undefined && toText(original) === value)) continue;
    variables.set(fromText(name), fromText(value));
    isExact &&= !isDamaged(value);
  }
  for (const name of variables.keys()) if (ENTRY_VARIABLE.test(name)) variables.delete(name);
  return { value: variables, isExact };
}

/** Of two variables with one name the first counts, as for getenv(3). */
function parseEnvironment(list: ByteString | undefined): Map<ByteString, ByteString> {
  const variables = new Map<ByteString, ByteString>();
  for (const variable of splitList(list)) {
    const at = variable.indexOf("=");
    if (at > 0 && !variables.has(variable.slice(0, at))) variables.set(variable.slice(0, at), variable.slice(at + 1));
  }
  return variables;
}
