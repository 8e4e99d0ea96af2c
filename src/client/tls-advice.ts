// Says in the terms of `connect` what to do when TLS is not set up. A node's own advice names the command line's flag.
import { CleatError } from "../protocol/errors.js";

/** Every release of a node begins its refusal so. */
const TAKES_TLS = "This port takes TLS.";
/** OpenSSL's codes for a certificate that no trusted authority has signed. */
const UNKNOWN_AUTHORITY = /^(?:UNABLE_TO_VERIFY_LEAF_SIGNATURE|UNABLE_TO_GET_ISSUER_CERT|(?:DEPTH_ZERO_)?SELF_SIGNED_)/;
const COMMAND_LINE_VARIABLES = ["CLEAT_TLS", "CLEAT_CA", "CLEAT_CERT", "CLEAT_CERT_KEY"];

/** Any other error is returned as it is. */
export function withTlsAdvice(error: CleatError): CleatError {
  const { code, message, cause } = error;
  const set = COMMAND_LINE_VARIABLES.filter((name) => process.env[name]);
  const ignored = set.length > 0 ? `. Only the command line reads ${set.join(" and ")}` : "";
  if (code === "invalid" && message.startsWith(TAKES_TLS)) {
    const advice = "Give connect the option tls, as true or { ca }, or use https://";
    return new CleatError(code, `${TAKES_TLS} ${advice}${ignored}.`, error);
  }
  if (!UNKNOWN_AUTHORITY.test(String((cause as NodeJS.ErrnoException | undefined)?.code))) return error;
  // This becomes a clause of a longer message, so it has no full stop.
  return new CleatError(code, `${message}; give connect the authority in the option tls, as { ca }${ignored}`, error);
}
