// Finds keys and certificates in whatever a tool, a secret store or an env file has made of them.
import { elementsOf, labelOf } from "./der.js";

export interface PemBlock {
  readonly label: string;
  /** Empty if the block is cut short, or is not base64. */
  readonly der: Buffer;
}

const MATERIAL = /-----BEGIN |---- BEGIN SSH2 |PuTTY-User-Key-File|(?:ssh|ecdsa)-\S+\s+AAAA/;
const BLOCK = /-----BEGIN ([A-Z\d ]+)-----(.*?)(?:(-----END \1-----)|(?=-----BEGIN )|$)/gs;
const ESCAPED_SPACE = /\\+[nrt]/g;

export function toPem({ label, der }: PemBlock): string {
  return `-----BEGIN ${label}-----\n${der.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

/** Undefined if the bytes are not a key or a certificate in a binary format. */
export function binaryAsPem(bytes: Buffer): string | undefined {
  const start = bytes.toString("latin1", 0, 15);
  if (start === "openssh-key-v1\0") return toPem({ label: "OPENSSH PRIVATE KEY", der: bytes });
  if (start.startsWith("\xfe\xed\xfe\xed")) return toPem({ label: "JKS", der: bytes });
  if (!start.startsWith("0")) return undefined;
  const blocks: string[] = [];
  for (const element of elementsOf(bytes)) {
    const label = labelOf(element);
    if (label === undefined) break;
    blocks.push(toPem({ label, der: element.whole }));
  }
  return blocks.join("") || undefined;
}

/** The text inside any quotes and base64. What is binary becomes PEM. */
export function unwrap(given: string | Uint8Array): string {
  const bytes = Buffer.from(given);
  const pem = binaryAsPem(bytes);
  if (pem !== undefined) return pem;
  // PEM is ASCII, so UTF-16 only adds zeros and a byte order mark.
  const plain = bytes.toString().replace(/^\ufffd{2}|[\0\ufeff]/g, "");
  const text = plain.replace(/\r\n?/g, "\n").replace(/^\s*(["'`])(.*)\1\s*$/s, "$2");
  const compact = text.replace(ESCAPED_SPACE, "").replace(/\s/g, "");
  const inner = /^[\w+/-]{40,}={0,2}$/.test(compact) ? unwrap(Buffer.from(compact, "base64")) : "";
  return MATERIAL.test(inner) ? inner : text;
}

/** Whether a value is itself a key or a certificate, rather than the path of one. */
export function isKeyMaterial(value: string): boolean {
  return MATERIAL.test(unwrap(value));
}

/** The blocks in unwrapped text, whatever stands between them and whatever has become of their line ends. */
export function pemBlocks(text: string): PemBlock[] {
  // OpenSSL passes over a block that is commented out, which is how people withdraw an authority.
  const live = text.replace(/^[ \t]*(?:#|;|\/\/).*-----BEGIN .*$/gm, "");
  const unescaped = live
    .replace(ESCAPED_SPACE, "\n")
    .replace(/\\u00([2-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Array.from(unescaped.matchAll(BLOCK), ([, label = "", body = "", end]) => {
    const base64 = body.replace(/[\s\\]/g, "");
    const isWhole = end !== undefined && /^[A-Za-z\d+/]+={0,2}$/.test(base64);
    return {
      label: base64.startsWith("Proc-Type:4,ENCRYPTED") ? "ENCRYPTED PRIVATE KEY" : label,
      der: Buffer.from(isWhole ? base64 : "", "base64"),
    };
  });
}
