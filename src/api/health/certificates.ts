// When a node's certificates end.
import type { X509Certificate } from "node:crypto";
import * as v from "valibot";
import type { NodeConfig } from "../../config/node-config.js";
import { readCertificates } from "../../protocol/certificates.js";

const epochMs = v.pipe(v.number(), v.minValue(-8.64e15), v.maxValue(8.64e15));
export const CERTIFICATE_TERM = v.object({
  setting: v.string(),
  subject: v.string(),
  startsAt: epochMs,
  expiresAt: epochMs,
});
export type CertificateTerm = v.InferOutput<typeof CERTIFICATE_TERM>;

const LONGEST_NOTICE_MS = 21 * 86_400_000;

/** Issuers renew when a third of the lifetime is left, so at a fifth one has failed to. deploy/alerts.yml agrees. */
export function isExpiring({ startsAt, expiresAt }: CertificateTerm, nowMs: number): boolean {
  return expiresAt - nowMs < Math.min(LONGEST_NOTICE_MS, (expiresAt - startsAt) / 5);
}

/** For each setting, the certificate of its file that ends first. One that the file also has renewed does not count. */
export function termsOf({ tls, peers }: Pick<NodeConfig, "tls" | "peers">): CertificateTerm[] {
  const files = {
    tls_cert: tls?.cert,
    tls_client_ca: tls?.ca,
    peer_tls_cert: peers.tls?.cert,
    peer_tls_ca: peers.tls?.ca,
  };
  return Object.entries(files).flatMap(([setting, pem]) => {
    const certificates = pem === undefined ? [] : readCertificates(pem, setting);
    const all = certificates.map((each) => termOf(setting, each)).sort((a, b) => a.expiresAt - b.expiresAt);
    return all.find(({ subject }, place) => !all.slice(place + 1).some((later) => later.subject === subject)) ?? [];
  });
}

function termOf(setting: string, certificate: X509Certificate): CertificateTerm {
  // cert-manager gives a certificate no subject unless it is asked to.
  const { subject = "", subjectAltName = "", validFrom, validTo } = certificate;
  const name = subject.replaceAll("\n", ", ") || (subjectAltName.split(", ")[0] ?? "");
  return { setting, subject: name, startsAt: Date.parse(validFrom), expiresAt: Date.parse(validTo) };
}
