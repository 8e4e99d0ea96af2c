// The certificate, key and authority of a port.
import type { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { chainOf, holdsItsKey, nameText } from "../protocol/certificates.js";
import { readAuthorities, readCertificates, readIdentity } from "../protocol/certificates.js";
import { invalid } from "../protocol/errors.js";
import { requireInDate, requireUsable } from "./certificate-checks.js";
import type { NodeSettings } from "./settings.js";

/** Each is plain PEM, and `cert` starts with the leaf. `readCertificates` reads `cert` and `ca` again. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  readonly ca: string | undefined;
}

export interface PeerTlsFiles extends TlsFiles {
  readonly ca: string;
}

export function clientTlsOf({ tls_cert: cert, tls_key: key, tls_client_ca: ca }: NodeSettings): TlsFiles | undefined {
  const files = tlsFiles("tls", "tls_client_ca", { cert, key, ca });
  if (!files) return undefined;
  // The rest of the chain is not judged, since callers may know a better one.
  const leaf = readCertificates(files.cert, "tls_cert").slice(0, 1);
  requireUsable(leaf, "tls_cert", ["serverAuth"], "Callers take no other from a server.");
  return files;
}

export function peerTlsOf(settings: NodeSettings): PeerTlsFiles | undefined {
  const { peer_tls_cert: cert, peer_tls_key: key, peer_tls_ca: ca } = settings;
  const read = tlsFiles("peer_tls", "peer_tls_ca", { cert, key, ca });
  if (!read) return undefined;
  if (read.ca === undefined) throw invalid("peer_tls_cert needs peer_tls_ca, by which members know each other.");
  const files = { ...read, ca: read.ca };
  const { chain, isTrusted } = peerChain(files);
  const why = "A member both accepts connections and makes them, so its certificate needs serverAuth and clientAuth.";
  requireUsable(isTrusted ? chain : chain.slice(0, 1), "peer_tls_cert", ["serverAuth", "clientAuth"], why);
  return files;
}

/** A warning, and no refusal, since `peer_tls_ca` may hold only the other members' authorities. */
export function peerTlsWarning(files: PeerTlsFiles): string | undefined {
  const { chain, isTrusted } = peerChain(files);
  if (isTrusted) return undefined;
  const issuer = nameText(chain.at(-1)?.issuer);
  return (
    `peer_tls_cert is not signed by peer_tls_ca: its chain ends at the issuer ${issuer}. ` +
    "Members with the same peer_tls_ca will refuse this one. Is an intermediate certificate missing?"
  );
}

/** The chain that a member with the same authorities builds, which ends at the first that it trusts. */
function peerChain({ cert, ca }: PeerTlsFiles): { chain: X509Certificate[]; isTrusted: boolean } {
  const [leaf, ...sent] = readCertificates(cert, "peer_tls_cert");
  const { anchors } = readAuthorities(ca, "peer_tls_ca");
  const chain = leaf ? chainOf(leaf, [...anchors, ...readCertificates(ca, "peer_tls_ca"), ...sent]) : [];
  const end = chain.findIndex(({ raw }) => anchors.some((anchor) => anchor.raw.equals(raw)));
  return { chain: end < 0 ? chain : chain.slice(0, end + 1), isTrusted: end >= 0 };
}

function tlsFiles(prefix: string, caKey: string, { cert, key, ca }: Partial<TlsFiles>): TlsFiles | undefined {
  if (cert === undefined && key === undefined && ca === undefined) return undefined;
  const names = { cert: `${prefix}_cert`, key: `${prefix}_key` };
  if (cert === undefined || (key === undefined && !holdsItsKey(cert))) {
    throw invalid(`TLS needs both ${names.cert} and ${names.key}.`);
  }
  const identity = readIdentity(
    cert,
    key ?? cert,
    key === undefined ? { ...names, key: `The key in ${names.cert}` } : names,
  );
  const authorities = ca === undefined ? undefined : readAuthorities(ca, caKey);
  // With a wrong clock both fail, and the node's own certificate is the one that people know.
  requireInDate([identity.leaf], names.cert);
  if (authorities) requireInDate(authorities.anchors, caKey);
  const files = { cert: identity.cert, key: identity.key, ca: authorities?.pem };
  try {
    createSecureContext(files);
  } catch (error) {
    throw invalid(`OpenSSL refuses ${names.cert} or its key: ${(error as Error).message}.`);
  }
  return files;
}
