import { createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { basename } from "node:path";
import { algorithmsOf, fingerprintOf, KEY_KINDS } from "../protocol/keys.js";
import { readTextFile } from "./text-file.js";
import { fault, type Text } from "./tree.js";
import { path } from "./values.js";

export interface PublicKey {
  readonly fingerprint: string;
  readonly key: KeyObject;
  /** What a person knows it by: its comment, its certificate's common name, or its file's name. */
  readonly name: string | undefined;
}

/** A PEM block, or the type, data and comment of a line as in `authorized_keys`. */
const KEY =
  /-----BEGIN ([A-Z ]+)-----([^-]+)-----END \1-----|\b((?:ssh|ecdsa)-[\w-]+\s+AAAA[\w+/=]+)((?:(?!(?:ssh|ecdsa)-[\w-]+\s+AAAA|-----BEGIN ).)*)/g;
const INLINE = /-----BEGIN |^(?:ssh|ecdsa)-[\w-]+\s+AAAA/m;

/** Reads the keys in a value, or in the file that it names: PEM public keys and certificates, or OpenSSH lines. */
export async function readPublicKeys(item: Text): Promise<PublicKey[]> {
  const isInline = INLINE.test(item.text);
  const text = isInline ? item.text : readTextFile(path(item, "a key"), item.where);
  const subject = isInline ? "this value" : item.text;
  if (text.includes("PRIVATE KEY-----")) {
    throw fault(item, `${subject} holds a private key. A node takes the public one, usually the .pub file.`);
  }
  const keys: PublicKey[] = [];
  for (const [, label, body, line = "", comment = ""] of text.replace(/^\s*#.*$/gm, "").matchAll(KEY)) {
    let key: KeyObject;
    try {
      key = label === undefined || body === undefined ? await readOpenSsh(line) : readPem(label, body);
    } catch {
      throw fault(item, `${subject} holds a key that is damaged or cut short.`);
    }
    if (algorithmsOf(key).length === 0) throw fault(item, `${subject} holds a key that is not ${KEY_KINDS}.`);
    const ownName = label === "CERTIFICATE" ? commonNameOf(body ?? "") : comment.trim();
    keys.push({ fingerprint: fingerprintOf(key), key, name: ownName || (isInline ? undefined : basename(item.text)) });
  }
  if (keys.length === 0) throw fault(item, `${subject} holds no public key in PEM or OpenSSH format.`);
  return keys;
}

function commonNameOf(body: string): string | undefined {
  const { subject = "" } = new X509Certificate(Buffer.from(body, "base64"));
  return /^CN=(.*)$/m.exec(subject)?.[1];
}

/** YAML may have indented the block, or folded it onto one line. */
function readPem(label: string, body: string): KeyObject {
  const lines = body.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n");
  return createPublicKey(`-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`);
}

async function readOpenSsh(line: string): Promise<KeyObject> {
  const { default: sshpk } = await import("sshpk");
  const key = sshpk.parseKey(line, "ssh");
  const point = key.type === "ed25519" ? key.parts.find((part) => part.name === "A")?.data : undefined;
  if (point === undefined) return createPublicKey(key.toString("pkcs8"));
  return createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x: point.toString("base64url") }, format: "jwk" });
}
