import { readFileSync } from "node:fs";
import { CleatError } from "../protocol/errors.js";

/** Decodes UTF-8, or UTF-16 with a byte order mark as Windows saves it. Undefined if the bytes are neither. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "permission is denied",
  EISDIR: "it is a directory",
};

/** Reads a file that a setting names, with plain newlines. `where` starts the message if that fails. */
export function readTextFile(path: string, where: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (cause) {
    const { code = "", message } = cause as NodeJS.ErrnoException;
    throw new CleatError("invalid", `${where}: cannot read ${path}: ${REASONS[code] ?? message}.`, { cause });
  }
  // A file that is not Unicode most likely has only an accent in a comment, so read it as Latin-1 rather than fail.
  return (decodeText(bytes) ?? bytes.toString("latin1")).replace(/\r\n?/g, "\n");
}
