// A caller's certificate, or why it proves nothing. The handshake lets it pass, so only a denial can say.
import type { Socket } from "node:net";
import { type PeerCertificate, TLSSocket } from "node:tls";
import { hasPurpose, nameText, shownChain } from "../../protocol/certificates.js";
import { datesProblem } from "../../protocol/validity.js";

/** The caller chooses the names, and a gRPC status has room for little. */
const LONGEST_NAME = 100;

const certificates = new WeakMap<Socket, PeerCertificate>();

/** The one that the client CA has signed, if it was shown. It is the same object for all requests of a connection. */
export function signedCertificate(socket: Socket): PeerCertificate | undefined {
  if (!(socket instanceof TLSSocket) || !socket.authorized) return undefined;
  if (!certificates.has(socket)) certificates.set(socket, socket.getPeerCertificate());
  const certificate = certificates.get(socket);
  // A resumed session counts as authorized even if it began without a certificate.
  return certificate?.raw ? certificate : undefined;
}

const problems = new WeakMap<Socket, string | undefined>();

/** A clause to follow "The client certificate". Undefined if it is good, or if there is none. */
export function certificateProblem(socket: Socket | undefined): string | undefined {
  if (!(socket instanceof TLSSocket) || socket.authorized) return undefined;
  if (!problems.has(socket)) problems.set(socket, diagnose(socket));
  return problems.get(socket);
}

function diagnose(socket: TLSSocket): string | undefined {
  const chain = shownChain(socket.getPeerCertificate(true));
  const shown = (name: string | undefined): string => nameText(name?.slice(0, LONGEST_NAME));
  const code = String(socket.authorizationError);
  for (const [at, certificate] of chain.entries()) {
    const lacksPurpose = !hasPurpose(certificate, "clientAuth") && "lacks clientAuth in its extended key usage";
    const problem = datesProblem(certificate, "the node's clock") ?? lacksPurpose;
    if (problem) return at === 0 ? problem : `is from the authority ${shown(certificate.subject)}, which ${problem}`;
  }
  if (!chain[0]) return undefined;
  if (!/ISSUER|SIGNATURE|SELF_SIGNED/.test(code)) return `is refused by OpenSSL: ${code}`;
  return `is not signed by the node's tls_client_ca, or lacks its chain: its issuer is ${shown(chain[0].issuer)}`;
}
