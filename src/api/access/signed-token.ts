import type { JWTPayload } from "jose";
import { decodeProtectedHeader } from "jose/decode/protected_header";
import { JWTClaimValidationFailed, JWTExpired } from "jose/errors";
import { jwtVerify } from "jose/jwt/verify";
import type { PublicKey } from "../../config/public-keys.js";
import { algorithmsOf } from "../../protocol/keys.js";
import { CONNECTION_LIMITS } from "../../protocol/limits.js";
import { timeText } from "../../protocol/validity.js";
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
      const { payload } = await jwtVerify(jwt, key, options);
      const problem = timeProblem(payload);
      return problem === undefined
        ? { kind: "proven", fingerprint, expiresAtMs: (payload.exp ?? 0) * 1000 }
        : failed(problem);
    } catch (error) {
      // Claims are checked only after the signature, so these two mean that the key was the right one.
      if (error instanceof JWTExpired) return failed(timeProblem(error.payload) ?? "has expired");
      if (error instanceof JWTClaimValidationFailed) {
        const { claim, reason, payload } = error;
        if (claim === "aud") return failed(`is not for this cluster, ${clusterId}`);
        const isEarly = claim === "nbf" && reason === "check_failed";
        return failed(`has no valid ${claim}${isEarly ? `: ${againstClock("starts", payload.nbf ?? 0)}` : ""}`);
      }
    }
  }
  return failed("is not signed by a key that a policy names");
}

function timeProblem({ exp = 0, iat }: JWTPayload): string | undefined {
  const [now, longest] = [Date.now() / 1000, CONNECTION_LIMITS.signedTokenMs / 1000];
  if (exp <= now) return `has expired: ${againstClock("ended", exp)}`;
  if (exp - Math.min(iat ?? now, now) <= longest) return undefined;
  const tooLong = `lasts more than ${longest / 60} minutes`;
  if (iat === undefined) return `${tooLong}: ${againstClock("ends", exp)}`;
  return exp - iat > longest ? tooLong : `is from the future: ${againstClock("was signed", iat)}`;
}

function againstClock(event: string, seconds: number): string {
  const times = `it ${event} at ${timeText(seconds * 1000)}, and the node's clock says ${timeText(Date.now())}`;
  return `${times}. If it was just made, the signer's clock or the node's is wrong`;
}
