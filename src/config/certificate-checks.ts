// What OpenSSL will hold against a node's own certificates in a handshake, found before there is one.
import type { X509Certificate } from "node:crypto";
import { hasPurpose, isSelfIssued, nameText, type Purpose } from "../protocol/certificates.js";
import { elementsOf } from "../protocol/der.js";
import { invalid } from "../protocol/errors.js";
import { datesProblem } from "../protocol/validity.js";

/** An authority whose clock is a little ahead issues certificates that will do in a moment. */
const LEEWAY_MS = 60_000;

const KEY_USAGE_ID = Buffer.from("551d0f", "hex");
const [DIGITAL_SIGNATURE, KEY_ENCIPHERMENT, KEY_AGREEMENT] = [0x80, 0x20, 0x08];
/** A leaf that lists usages of its key needs one of these. */
const USAGES = {
  serverAuth: DIGITAL_SIGNATURE | KEY_ENCIPHERMENT | KEY_AGREEMENT,
  clientAuth: DIGITAL_SIGNATURE | KEY_AGREEMENT,
};

/** Passes if any one of them is in date. */
export function requireInDate(certificates: readonly X509Certificate[], subject: string): void {
  const problems = certificates.map((certificate) => datesProblem(certificate, undefined, LEEWAY_MS));
  if (problems.includes(undefined)) return;
  const name = nameText(certificates[0]?.subject);
  throw invalid(`${subject} ${name} ${problems[0]}. Renew the certificate, or set the clock.`);
}

/** `why` ends the message, and says what the purposes are needed for. */
export function requireUsable(
  [leaf, ...issuers]: readonly X509Certificate[],
  setting: string,
  purposes: readonly Purpose[],
  why: string,
): void {
  if (!leaf) return;
  for (const certificate of [leaf, ...issuers]) {
    const subject = certificate === leaf ? setting : `${setting}'s authority`;
    requireInDate([certificate], subject);
    const named = `${subject} ${nameText(certificate.subject)}`;
    const lacking = purposes.filter((purpose) => !hasPurpose(certificate, purpose));
    if (lacking.length > 0) throw invalid(`${named} lacks ${lacking.join(" and ")} in its extended key usage. ${why}`);
    if (certificate !== leaf && !certificate.ca && !isSelfIssued(certificate)) {
      throw invalid(`${named} may not sign certificates: it lacks CA:TRUE or keyCertSign.`);
    }
  }
  const usages = keyUsagesOf(leaf);
  if (usages !== undefined && purposes.some((purpose) => (usages & USAGES[purpose]) === 0)) {
    throw invalid(`${setting} ${nameText(leaf.subject)} lacks digitalSignature in its key usage, which TLS needs.`);
  }
}

/** The first byte of the key usage extension, which Node does not expose. */
function keyUsagesOf({ raw }: X509Certificate): number | undefined {
  const inside = (bytes: Buffer | undefined): Buffer | undefined => elementsOf(bytes)[0]?.content;
  const extensions = elementsOf(inside(inside(raw))).find(({ tag }) => tag === 0xa3);
  const usage = elementsOf(inside(extensions?.content)).find(({ content }) => inside(content)?.equals(KEY_USAGE_ID));
  // A bit string starts with the count of its unused bits.
  return usage && (inside(elementsOf(usage.content).at(-1)?.content)?.[1] ?? 0);
}
