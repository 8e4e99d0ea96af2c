import { createPublicKey } from "node:crypto";
import { SignJWT } from "jose/jwt/sign";
import { CleatError } from "../protocol/errors.js";
import { algorithmsOf, fingerprintOf, KEY_KINDS } from "../protocol/keys.js";
import { readPrivateKey } from "../protocol/private-key.js";

const LIFETIME_SECONDS = 120;

/** Proves a private key to one cluster for a few minutes. Throws `invalid` for a bad key. */
export async function signToken(
  privateKeyText: string,
  clusterId: string,
  lifetimeSeconds = LIFETIME_SECONDS,
): Promise<string> {
  const key = readPrivateKey(privateKeyText, "The key");
  const [algorithm] = algorithmsOf(key);
  if (algorithm === undefined) throw new CleatError("invalid", `The key must be ${KEY_KINDS}.`);
  return new SignJWT()
    .setProtectedHeader({ alg: algorithm, typ: "JWT", kid: fingerprintOf(createPublicKey(key)) })
    .setAudience(clusterId)
    .setIssuedAt()
    .setExpirationTime(`${lifetimeSeconds}s`)
    .sign(key);
}
