// The certificate, key and authority of a port.
import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { CleatError } from "../protocol/errors.js";
import type { NodeSettings } from "./settings.js";

/** Each is PEM. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  readonly ca: string | undefined;
}

export interface PeerTlsFiles extends TlsFiles {
  readonly ca: string;
}

const invalid = (message: string): CleatError => new CleatError("invalid", message);

export function clientTlsOf({ tls_cert: cert, tls_key: key, tls_client_ca: ca }: NodeSettings): TlsFiles | undefined {
  return tlsFiles("tls", "tls_client_ca", { cert, key, ca });
}

export function peerTlsOf(settings: NodeSettings): PeerTlsFiles | undefined {
  const { peer_tls_cert: cert, peer_tls_key: key, peer_tls_ca: ca } = settings;
  const files = tlsFiles("peer_tls", "peer_tls_ca", { cert, key, ca });
  if (!files) return undefined;
  if (files.ca === undefined) throw invalid("peer_tls_cert needs peer_tls_ca, by which members know each other.");
  return { ...files, ca: files.ca };
}

function tlsFiles(prefix: string, caKey: string, { cert, key, ca }: Partial<TlsFiles>): TlsFiles | undefined {
  if (cert === undefined && key === undefined && ca === undefined) return undefined;
  if (cert === undefined || key === undefined) throw invalid(`TLS needs both ${prefix}_cert and ${prefix}_key.`);
  for (const [setting, text] of Object.entries({ [`${prefix}_cert`]: cert, [caKey]: ca })) {
    try {
      if (text !== undefined) new X509Certificate(text);
    } catch {
      throw invalid(`${setting} holds no certificate in PEM format.`);
    }
  }
  try {
    createSecureContext({ cert, key, ca });
  } catch {
    throw invalid(`${prefix}_key must hold the private key of ${prefix}_cert, in PEM format and with no passphrase.`);
  }
  return { cert, key, ca };
}
