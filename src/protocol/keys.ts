// What a caller that signs and a node that verifies must agree on.
import { createHash, type KeyObject } from "node:crypto";

export const KEY_KINDS = "Ed25519, ECDSA (P-256, P-384 or P-521) or RSA of at least 2048 bits";

const CURVE_ALGORITHMS: Record<string, string> = { prime256v1: "ES256", secp384r1: "ES384", secp521r1: "ES512" };

/** The JWT algorithms that suit a key, the usual one first. Empty for a key that is not one of `KEY_KINDS`. */
export function algorithmsOf(key: KeyObject): string[] {
  const { namedCurve = "", modulusLength = 0 } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === "ed25519") return ["EdDSA", "Ed25519"];
  if (key.asymmetricKeyType === "rsa" && modulusLength >= 2048) {
    return ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"];
  }
  const algorithm = CURVE_ALGORITHMS[namedCurve];
  return algorithm === undefined ? [] : [algorithm];
}

/** Names a public key, whatever format it came in. */
export function fingerprintOf(publicKey: KeyObject): string {
  const der = publicKey.export({ type: "spki", format: "der" });
  return createHash("sha256").update(der).digest("base64url");
}
