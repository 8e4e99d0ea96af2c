// From certificates as people have them to the PEM that Node's TLS takes. Each reader throws `invalid` with the cause.
import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate } from "node:tls";
import { invalid } from "./errors.js";
import { type PemBlock, pemBlocks, toPem, unwrap } from "./pem.js";
import { privateKeyBlock, readPrivateKey } from "./private-key.js";
import { datesProblem } from "./validity.js";
import { DAMAGED, whatItIs } from "./wrong-material.js";

type Material = string | Uint8Array;

export const PURPOSES = { serverAuth: "1.3.6.1.5.5.7.3.1", clientAuth: "1.3.6.1.5.5.7.3.2" };
export type Purpose = keyof typeof PURPOSES;
const PURPOSES_IN_DER = { serverAuth: "06082b06010505070301", clientAuth: "06082b06010505070302" };

/** The label of a certificate that is followed by what it is trusted for. */
const TRUSTED = "TRUSTED CERTIFICATE";

/** Node has no text at all for an empty name. */
export const nameText = (name: string | undefined): string => JSON.stringify(name?.replaceAll("\n", ", ") ?? "");

export const isSelfIssued = ({ subject, issuer }: X509Certificate): boolean => subject === issuer;

export const isCertificate = ({ label }: PemBlock): boolean => /^(?:TRUSTED |X509 )?CERTIFICATE$/.test(label);

export function isIssuedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  const isNamed = certificate.issuer === issuer.subject || certificate.checkIssued(issuer);
  return isNamed && certificate.verify(issuer.publicKey);
}

/** Node's `keyUsage` is the extended one. A certificate that lists no purposes has them all. */
export function hasPurpose({ keyUsage }: X509Certificate, purpose: Purpose): boolean {
  return (keyUsage as string[] | undefined)?.includes(PURPOSES[purpose]) ?? true;
}

function readBlocks(given: Material, subject: string): (PemBlock & { readonly certificate: X509Certificate })[] {
  const text = unwrap(given);
  const blocks = pemBlocks(text).filter(isCertificate);
  if (blocks.length === 0) throw invalid(`${subject} holds no certificate: ${whatItIs(text)}`);
  return blocks.map((block, at) => {
    try {
      return { ...block, certificate: new X509Certificate(toPem(block)) };
    } catch {
      throw invalid(`${subject} has a certificate that cannot be read (number ${at + 1}): ${DAMAGED}`);
    }
  });
}

export function readCertificates(given: Material, subject: string): X509Certificate[] {
  return readBlocks(given, subject).map(({ certificate }) => certificate);
}

/** A renewed certificate may stand beside the old one. */
function bestOf(candidates: readonly X509Certificate[]): X509Certificate | undefined {
  return candidates.find((certificate) => datesProblem(certificate) === undefined) ?? candidates[0];
}

/** The leaf, and then each one's issuer as far as `others` has them. */
export function chainOf(leaf: X509Certificate, others: readonly X509Certificate[]): X509Certificate[] {
  const candidates = others.filter((other) => !other.raw.equals(leaf.raw));
  const issuer = isSelfIssued(leaf) ? undefined : bestOf(candidates.filter((other) => isIssuedBy(leaf, other)));
  return issuer ? [leaf, ...chainOf(issuer, candidates)] : [leaf];
}

/** The chain that the other side of a handshake has shown. Node links a root to itself. */
export function shownChain(leaf: Partial<DetailedPeerCertificate> | null): X509Certificate[] {
  const raws = new Set<Buffer>();
  for (let link = leaf ?? undefined; link?.raw && !raws.has(link.raw); link = link.issuerCertificate)
    raws.add(link.raw);
  return Array.from(raws, (raw) => new X509Certificate(raw));
}

export interface Authorities {
  readonly pem: string;
  /** Those at which a chain may end. */
  readonly anchors: readonly X509Certificate[];
}

export function readAuthorities(given: Material, subject: string): Authorities {
  const blocks = readBlocks(given, subject);
  const roots = blocks.filter(({ label, certificate }) => label === TRUSTED || isSelfIssued(certificate));
  if (roots.length > 0) return { pem: blocks.map(toPem).join(""), anchors: roots.map((root) => root.certificate) };
  // Vault and cert-manager hand out the issuing authority without its root, and Go and curl trust that as it is.
  const anchors = blocks.map(({ certificate }) => certificate).filter(({ ca }) => ca);
  if (anchors.length > 0) return { pem: anchors.map(asAnchor).join(""), anchors };
  const issuer = nameText(blocks[0]?.certificate.issuer);
  throw invalid(`${subject} holds a certificate that is not an authority's. Give that of its issuer, ${issuer}.`);
}

/** OpenSSL ends a chain short of a root only at a certificate that is marked, as `openssl x509 -addtrust` does. */
function asAnchor(certificate: X509Certificate): string {
  const purposes = (["serverAuth", "clientAuth"] as const).filter((purpose) => hasPurpose(certificate, purpose));
  if (purposes.length === 0) return certificate.toString();
  const list = Buffer.from(purposes.map((purpose) => PURPOSES_IN_DER[purpose]).join(""), "hex");
  const sequences = Buffer.of(0x30, list.length + 2, 0x30, list.length);
  return toPem({ label: TRUSTED, der: Buffer.concat([certificate.raw, sequences, list]) });
}

export interface Identity {
  /** PEM, with the leaf first. */
  readonly cert: string;
  readonly key: string;
  readonly leaf: X509Certificate;
}

/** Whether one file has both, as Vault's `pem_bundle` does. */
export function holdsItsKey(cert: Material): boolean {
  return privateKeyBlock(unwrap(cert)) !== undefined;
}

/** A certificate with its chain, in any order, and its key. The two may be the same text. */
export function readIdentity(
  cert: Material,
  key: Material,
  names: { readonly cert: string; readonly key: string },
): Identity {
  const certificates = readCertificates(cert, names.cert);
  const privateKey = readPrivateKey(key, names.key);
  const leaf = bestOf(certificates.filter((certificate) => certificate.checkPrivateKey(privateKey)));
  if (!leaf) {
    const name = nameText(certificates[0]?.subject);
    throw invalid(`${names.key} does not match ${names.cert}: it is not the private key of ${name}.`);
  }
  // The rest may be cross-signed ones, which some callers need.
  const ordered = new Set([...chainOf(leaf, certificates), ...certificates].map(String));
  return { cert: [...ordered].join(""), key: privateKey.export({ type: "pkcs8", format: "pem" }).toString(), leaf };
}
