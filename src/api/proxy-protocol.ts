// The header with which a TCP proxy tells whose connection it is passing on: HAProxy's PROXY protocol, versions 1 and 2.
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { UNKNOWN } from "./access/source-address.js";
import { mayBeginWith } from "./first-bytes.js";

const TEXT_SIGNATURE = Buffer.from("PROXY ");
const BINARY_SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const LONGEST_TEXT_BYTES = 107;
const BINARY_HEAD_BYTES = 16;
const [LOCAL, PROXY] = [0x20, 0x21];
/** By address family. Other families, such as Unix sockets, have no address that a policy could name. */
const ADDRESS_BYTES: Record<number, number | undefined> = { 1: 4, 2: 16 };

export type ProxyHeader =
  | { readonly kind: "absent" | "malformed" }
  /** With no source, the connection is the proxy's own, such as a health check. */
  | { readonly kind: "present"; readonly length: number; readonly source: string | undefined };

/** Takes the first bytes of a connection. Undefined if it takes more of them to tell. */
export function readProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (mayBeginWith(bytes, TEXT_SIGNATURE)) return readText(bytes);
  return mayBeginWith(bytes, BINARY_SIGNATURE) ? readBinary(bytes) : { kind: "absent" };
}

function readText(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, LONGEST_TEXT_BYTES).indexOf("\r\n");
  if (end < 0) return bytes.length < LONGEST_TEXT_BYTES ? undefined : { kind: "malformed" };
  const [line, length] = [bytes.toString("latin1", 0, end), end + 2];
  if (/^PROXY UNKNOWN(?: |$)/.test(line)) return { kind: "present", length, source: UNKNOWN };
  const [, family, source = "", target = ""] = /^PROXY TCP([46]) (\S+) (\S+) \d{1,5} \d{1,5}$/.exec(line) ?? [];
  const isSound = isIP(source) === Number(family) && isIP(target) !== 0;
  return isSound ? { kind: "present", length, source } : { kind: "malformed" };
}

function readBinary(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < BINARY_HEAD_BYTES) return undefined;
  const [command, family] = [bytes.readUInt8(12), bytes.readUInt8(13) >> 4];
  if (command !== LOCAL && command !== PROXY) return { kind: "malformed" };
  const length = BINARY_HEAD_BYTES + bytes.readUInt16BE(14);
  if (bytes.length < length) return undefined;
  if (command === LOCAL) return { kind: "present", length, source: undefined };
  const size = ADDRESS_BYTES[family];
  if (size === undefined) return { kind: "present", length, source: UNKNOWN };
  // The header must hold two addresses and two ports. Any extensions after them are ignored.
  if (length < BINARY_HEAD_BYTES + 2 * size + 4) return { kind: "malformed" };
  const source = ipaddr.fromByteArray([...bytes.subarray(BINARY_HEAD_BYTES, BINARY_HEAD_BYTES + size)]);
  return { kind: "present", length, source: source.toString() };
}
