import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import { CleatError } from "../protocol/errors.js";
import { algorithmsOf, fingerprintOf, KEY_KINDS } from "../protocol/keys.js";
import { readOpenSshKey } from "./openssh-key.js";

const LIFETIME_SECONDS = 120;

/** Proves a private key (PEM or OpenSSH) to one cluster for a few minutes. Throws `invalid` for a bad key. */
export async function signToken(
  privateKeyText: string,
  clusterId: string,
  lifetimeSeconds = LIFETIME_SECONDS,
): Promise<string> {
  const key = readPrivateKey(privateKeyText);
  const [algorithm] = algorithmsOf(key);
  if (algorithm === undefined) throw new CleatError("invalid", WRONG_KIND);
  return new SignJWT()
    .setProtectedHeader({ alg: algorithm, typ: "JWT", kid: fingerprintOf(createPublicKey(key)) })
    .setAudience(clusterId)
    .setIssuedAt()
    .setExpirationTime(`${lifetimeSeconds}s`)
    .sign(key);
}

const WRONG_KIND = `The key must be ${KEY_KINDS}.`;
const ENCRYPTED = "The private key has a passphrase, which Cleat cannot ask for. Make a key with: cleat keygen";

function readPrivateKey(saved: string): KeyObject {
  // Trimming also takes off a byte order mark, carriage returns, and the indentation of a key pasted from YAML.
  const lines = saved.trim().split("\n");
  const text = `${lines.map((line) => line.trim()).join("\n")}\n`;
  if (/^(?:ssh-|ecdsa-)|-----BEGIN (?:RSA )?PUBLIC KEY/.test(text) && !text.includes("PRIVATE KEY")) {
    throw new CleatError("invalid", "The key is a public key. Signing takes the private one, the file without .pub.");
  }
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(text)) throw new CleatError("invalid", ENCRYPTED);
  let key: ReturnType<typeof readOpenSshKey>;
  try {
    key = text.includes("BEGIN OPENSSH PRIVATE KEY") ? readOpenSshKey(text) : createPrivateKey(text);
  } catch (cause) {
    throw new CleatError("invalid", "The key is not a private key in PEM or OpenSSH format.", { cause });
  }
  if (typeof key === "string") throw new CleatError("invalid", key === "encrypted" ? ENCRYPTED : WRONG_KIND);
  return key;
}
