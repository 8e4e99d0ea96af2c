// A node's certificate that this client refuses. Waiting does not mend that, and the cause may be the client's clock.
import type { TLSSocket } from "node:tls";
import { nameText, shownChain } from "../protocol/certificates.js";
import { type CleatError, hasCode } from "../protocol/errors.js";
import { datesProblem, timeText } from "../protocol/validity.js";

/** OpenSSL's codes for a chain that it does not accept, and Node's for a wrong name. */
const UNTRUSTED =
  /^(?:CERT_|UNABLE_TO_(?:GET|VERIFY)_|(?:DEPTH_ZERO_)?SELF_SIGNED_|INVALID_(?:CA|PURPOSE)|ERR_TLS_CERT_ALT)/;

export function isUntrusted(error: unknown): error is CleatError {
  return (
    hasCode(error, "unavailable") && UNTRUSTED.test(String((error.cause as NodeJS.ErrnoException | undefined)?.code))
  );
}

/** Adds the certificate's dates and this machine's clock to the error of a handshake that fails on them. */
export function explainDates(socket: TLSSocket): void {
  let explanation: string | undefined;
  // Node has dropped the chain by the time that it reports the error, and has no public way to look sooner.
  socket.prependOnceListener("secure", () => {
    if (!(socket as { ssl?: { verifyError?: () => unknown } }).ssl?.verifyError?.()) return;
    const stale = shownChain(socket.getPeerCertificate(true)).find((certificate) => datesProblem(certificate));
    explanation = stale && `the certificate ${nameText(stale.subject)} ${datesProblem(stale)}`;
  });
  socket.prependOnceListener("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "CERT_HAS_EXPIRED" && error.code !== "CERT_NOT_YET_VALID") return;
    error.message = explanation ?? `${error.message}, and this machine's clock says ${timeText(Date.now())}`;
  });
}
