import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import { CleatError } from "../protocol/errors.js";
import { algorithmsOf, fingerprintOf, KEY_KINDS } from "../protocol/keys.js";

const LIFETIME_SECONDS = 120;

/** Proves a private key (PEM or OpenSSH) to one cluster for a few minutes. Throws `invalid` for a bad key. */
export async function signToken(
  privateKeyText: string,
  clusterId: string,
  lifetimeSeconds = LIFETIME_SECONDS,
): Promise<string> {
  const key = await readPrivateKey(privateKeyText);
  const [algorithm] = algorithmsOf(key);
  if (algorithm === undefined) throw new CleatError("invalid", `The key must be ${KEY_KINDS}.`);
  return new SignJWT()
    .setProtectedHeader({ alg: algorithm, typ: "JWT", kid: fingerprintOf(createPublicKey(key)) })
    .setAudience(clusterId)
    .setIssuedAt()
    .setExpirationTime(`${lifetimeSeconds}s`)
    .sign(key);
}

const ENCRYPTED = "The private key has a passphrase, which Cleat cannot ask for. Make a key with: cleat keygen";

async function readPrivateKey(saved: string): Promise<KeyObject> {
  // Trimming also takes off a byte order mark, carriage returns, and the indentation of a key pasted from YAML.
  const lines = saved.trim().split("\n");
  const text = `${lines.map((line) => line.trim()).join("\n")}\n`;
  if (/^(?:ssh-|ecdsa-)|-----BEGIN (?:RSA )?PUBLIC KEY/.test(text) && !text.includes("PRIVATE KEY")) {
    throw new CleatError("invalid", "The key is a public key. Signing takes the private one, the file without .pub.");
  }
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(text)) throw new CleatError("invalid", ENCRYPTED);
  try {
    return text.includes("BEGIN OPENSSH PRIVATE KEY") ? await readOpenSsh(text) : createPrivateKey(text);
  } catch (cause) {
    const isEncrypted = cause instanceof Error && cause.name === "KeyEncryptedError";
    const message = isEncrypted ? ENCRYPTED : "The key is not a private key in PEM or OpenSSH format.";
    throw new CleatError("invalid", message, { cause });
  }
}

/** PKCS #8 for an Ed25519 key is this header and the 32-byte seed (RFC 8410). */
const ED25519_HEADER = Buffer.from("302e020100300506032b657004220420", "hex");

async function readOpenSsh(text: string): Promise<KeyObject> {
  const { default: sshpk } = await import("sshpk");
  const key = sshpk.parsePrivateKey(text, "openssh");
  const seed = key.type === "ed25519" ? key.parts.find((part) => part.name === "k")?.data : undefined;
  if (seed === undefined) return createPrivateKey(key.toString("pkcs8"));
  // sshpk writes the seed as if it were a number, which changes its length for some keys.
  return createPrivateKey({ key: Buffer.concat([ED25519_HEADER, seed]), format: "der", type: "pkcs8" });
}
