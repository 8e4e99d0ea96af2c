import { createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { basename } from "node:path";
import { isCertificate, isIssuedBy } from "../protocol/certificates.js";
import { algorithmsOf, fingerprintOf, KEY_KINDS } from "../protocol/keys.js";
import { isKeyMaterial, type PemBlock, pemBlocks, toPem, unwrap } from "../protocol/pem.js";
import { whatItIs } from "../protocol/wrong-material.js";
import { readKeyLines } from "./authorized-keys.js";
import { fault, type Text } from "./tree.js";
import { keyFile } from "./values.js";

export interface PublicKey {
  readonly fingerprint: string;
  readonly key: KeyObject;
  /** What a person knows it by: its comment, its certificate's common name, or its file's name. */
  readonly name: string | undefined;
  /** By its line's `expiry-time`, and otherwise infinite. */
  readonly expiresAtMs: number;
}

interface FoundKey {
  readonly key: KeyObject;
  readonly name?: string | undefined;
  readonly expiresAtMs?: number;
  readonly certificate?: X509Certificate;
}

/** Reads the keys in a value, or in the file that it names: PEM public keys and certificates, or OpenSSH lines. */
export async function readPublicKeys(item: Text, warn?: (text: string) => void): Promise<PublicKey[]> {
  const isInline = isKeyMaterial(item.text);
  const text = isInline ? withLineEnds(unwrap(item.text)) : keyFile(item, "a key");
  const subject = isInline ? "this value" : item.text;
  if (/PRIVATE KEY ?----|PuTTY-User-Key-File/.test(text)) {
    throw fault(item, `${subject} holds a private key. A node takes the public one, usually the .pub file.`);
  }
  const take = async (place: string, read: () => FoundKey | Promise<FoundKey>): Promise<FoundKey> => {
    try {
      return await read();
    } catch {
      throw fault(item, `${subject} holds a key that is damaged or cut short${place}.`);
    }
  };
  const { lines, rest } = readKeyLines(text);
  const found: FoundKey[] = [];
  for (const { number, key, comment, expiresAtMs, unusable } of lines) {
    if (unusable !== undefined) {
      warn?.(`${item.where}: line ${number} of ${subject} admits nobody, as it ${unusable}.`);
      continue;
    }
    found.push(
      await take(`, on line ${number}`, async () => ({ key: await readOpenSsh(key), name: comment, expiresAtMs })),
    );
  }
  for (const block of pemBlocks(rest)) {
    if (isCertificate(block) || block.label.endsWith("PUBLIC KEY")) found.push(await take("", () => readPem(block)));
  }
  if (found.length === 0) {
    const why = lines[0] ? `line ${lines[0].number} ${lines[0].unusable}.` : whatItIs(rest);
    throw fault(item, `${subject} holds no public key that can be used: ${why}`);
  }
  return withoutAuthorities(found).map(({ key, name, expiresAtMs = Infinity }) => {
    if (algorithmsOf(key).length === 0) throw fault(item, `${subject} holds a key that is not ${KEY_KINDS}.`);
    const fallback = isInline ? undefined : basename(item.text);
    return { fingerprint: fingerprintOf(key), key, name: name || fallback, expiresAtMs };
  });
}

/** An env file has `\n` between lines. After options, it may instead be part of a command. */
function withLineEnds(value: string): string {
  if (value.trim().includes("\n") || !/^(?:ssh-|ecdsa-|---- )/.test(value)) return value;
  return value.replace(value.startsWith("-") ? /(?:\\r)?\\n/g : /(?:\\r)?\\n(?=[^\\]*\sAAAA|$)/g, "\n");
}

/** A certificate often comes with its chain, and stands for its own key alone. */
function withoutAuthorities(found: readonly FoundKey[]): FoundKey[] {
  const hasSignedAnother = (issuer: X509Certificate): boolean =>
    found.some(
      ({ certificate, key }) => certificate && !key.equals(issuer.publicKey) && isIssuedBy(certificate, issuer),
    );
  return found.filter(({ certificate }) => !certificate || !hasSignedAnother(certificate));
}

function readPem(block: PemBlock): FoundKey {
  if (!isCertificate(block)) return { key: createPublicKey(toPem(block)) };
  const certificate = new X509Certificate(toPem(block));
  const { subject = "", publicKey } = certificate;
  return { key: publicKey, name: /^CN=(.*)$/m.exec(subject)?.[1], certificate };
}

async function readOpenSsh(line: string): Promise<KeyObject> {
  const { default: sshpk } = await import("sshpk");
  const key = sshpk.parseKey(line, "ssh");
  const point = key.type === "ed25519" ? key.parts.find((part) => part.name === "A")?.data : undefined;
  if (point === undefined) return createPublicKey(key.toString("pkcs8"));
  return createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x: point.toString("base64url") }, format: "jwk" });
}
