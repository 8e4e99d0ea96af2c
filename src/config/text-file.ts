import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { CleatError } from "../protocol/errors.js";
import { binaryAsPem, isKeyMaterial, unwrap } from "../protocol/pem.js";
import { NOT_SHOWN } from "../protocol/quoting.js";

const UTF_8 = new TextDecoder("utf-8", { fatal: true });

/** Decodes UTF-8, or UTF-16 with a byte order mark as Windows saves it. Undefined if the bytes are neither. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  const utf16 = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : undefined;
  try {
    return (utf16 ? new TextDecoder(utf16, { fatal: true }) : UTF_8).decode(bytes);
  } catch {
    return undefined;
  }
}

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  ENOTDIR: "there is no such file",
  ENAMETOOLONG: "it is too long for a path",
  EACCES: "permission is denied",
  EISDIR: "it is a directory",
};

/**
 * Reads a file that a setting names, with plain newlines. `where` starts the message if that fails. `written` is the
 * value as it was given, before it became a full path.
 */
export function readTextFile(path: string, where: string, written = path): string {
  return textOf(readBytes(path, where, written));
}

/** The same for a file of keys or certificates. */
export function readKeyFile(path: string, where: string, written: string): string {
  return keyTextOf(readBytes(path, where, written));
}

/** Such a file may be binary, or base64. */
export function keyTextOf(bytes: Buffer): string {
  return binaryAsPem(bytes) ?? unwrap(textOf(bytes));
}

function textOf(bytes: Buffer): string {
  // A file that is not Unicode most likely has only an accent in a comment, so read it as Latin-1 rather than fail.
  return (decodeText(bytes) ?? bytes.toString("latin1")).replace(/\r\n?/g, "\n");
}

function readBytes(path: string, where: string, written: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new CleatError("invalid", `${where}: cannot read ${unreadable(error, path, written)}`);
  }
}

/** Says which file and why. Node's own error has the path in it, so it must not be quoted or kept as a cause. */
export function unreadable(error: unknown, path: string, written = path): string {
  const { code = "" } = error as NodeJS.ErrnoException;
  const file = isSurelyPath(path, written) ? path : `that path ${NOT_SHOWN}`;
  const quotes = /^["'].*["']$/s.test(written) ? " The quotes around the value count as part of it." : "";
  return `${file}: ${REASONS[code] ?? code}.${quotes}`;
}

/** A secret can be any text, so a value counts as a path only by its ending, or if it starts in a real directory. */
function isSurelyPath(path: string, written: string): boolean {
  if (isKeyMaterial(written) || written.includes("\n")) return false;
  if (existsSync(path) || /\.(?:pem|crt|cert?|der|key|pub|txt|ya?ml|json|conf)$/i.test(written)) return true;
  const [first, ...rest] = written.split(/[/\\]/).filter((part) => part !== "");
  if (first === undefined || rest.length === 0) return false;
  return /^[.~]+$/.test(first) || existsSync(resolve(path, ...rest.map(() => "..")));
}
