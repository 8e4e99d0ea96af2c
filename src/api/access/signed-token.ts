import { decodeProtectedHeader } from "jose/decode/protected_header";
import { JWTClaimValidationFailed, JWTExpired } from "jose/errors";
import { jwtVerify } from "jose/jwt/verify";
import type { PublicKey } from "../../config/public-keys.js";
import { algorithmsOf } from "../../protocol/keys.js";
import { CONNECTION_LIMITS } from "../../protocol/limits.js";
import type { Proof } from "./policy-caller.js";

/** Many signers set `nbf` to their own now, which may be ahead of ours. `exp` gets no such leeway. */
const CLOCK_SKEW_SECONDS = 60;

/** Finds which of the keys signed a JWT for this cluster. */
export async function verifyToken(
  jwt: string,
  keys: ReadonlyMap<string, PublicKey>,
  clusterId: string,
): Promise<Proof> {
  const failed = (problem: string): Proof => ({ kind: "failed", problem });
  let named: PublicKey | undefined;
  try {
    named = keys.get(decodeProtectedHeader(jwt).kid ?? "");
  } catch {
    return failed("is not a JWT");
  }
  // Other signers leave `kid` out, or fill it in their own way.
  for (const { key, fingerprint } of named ? [named] : keys.values()) {
    try {
      const options = {
        algorithms: algorithmsOf(key),
        audience: clusterId,
        requiredClaims: ["exp"],
        clockTolerance: CLOCK_SKEW_SECONDS,
      };
      const { exp = 0, iat = Infinity } = (await jwtVerify(jwt, key, options)).payload;
      const expiresAtMs = exp * 1000;
      if (expiresAtMs <= Date.now()) return failed("has expired");
      if (expiresAtMs - Math.min(iat * 1000, Date.now()) > CONNECTION_LIMITS.signedTokenMs) {
        return failed(`lasts more than ${CONNECTION_LIMITS.signedTokenMs / 60_000} minutes`);
      }
      return { kind: "proven", fingerprint, expiresAtMs };
    } catch (error) {
      // Claims are checked only after the signature, so these two mean that the key was the right one.
      if (error instanceof JWTExpired) return failed("has expired");
      if (error instanceof JWTClaimValidationFailed) {
        return failed(error.claim === "aud" ? `is not for this cluster, ${clusterId}` : `has no valid ${error.claim}`);
      }
    }
  }
  return failed("is not signed by a key that a policy names");
}
