// The options `key` and `tls`, from any shape that they come in to plain text.
import { holdsItsKey, readAuthorities, readIdentity } from "../protocol/certificates.js";
import { CleatError } from "../protocol/errors.js";
import { unwrap } from "../protocol/pem.js";
import type { TlsOptions } from "./types.js";

type Part = "ca" | "cert" | "key";

const OPTION_NAMES = { ca: "tls.ca", cert: "tls.cert", key: "tls.key" };

/** Node's own error for a value of another type would quote it. */
export function materialText(given: string | Uint8Array, option: string): string {
  try {
    return unwrap(given);
  } catch {
    throw new CleatError("invalid", `${option} must be text or bytes.`);
  }
}

/** Throws `invalid` with the cause. Dates are left to the node, since a caller may need no certificate at all. */
export function readTls(tls: TlsOptions, names: Record<Part, string> = OPTION_NAMES): Partial<Record<Part, string>> {
  const [ca, cert, key] = (["ca", "cert", "key"] as const).map((part) => {
    const given = tls[part];
    return given === undefined ? undefined : materialText(given, names[part]);
  });
  if (cert === undefined ? key !== undefined : key === undefined && !holdsItsKey(cert)) {
    throw new CleatError("invalid", `Give ${names.cert} and ${names.key} together.`);
  }
  const identity = cert === undefined ? undefined : readIdentity(cert, key ?? cert, names);
  return { ca: ca === undefined ? ca : readAuthorities(ca, names.ca).pem, cert: identity?.cert, key: identity?.key };
}
