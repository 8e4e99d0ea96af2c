import { createPrivateKey, type KeyObject } from "node:crypto";
import { CleatError } from "./errors.js";
import { KEY_KINDS } from "./keys.js";
import { readOpenSshKey } from "./openssh-key.js";
import { type PemBlock, pemBlocks, toPem, unwrap } from "./pem.js";
import { DAMAGED, whatItIs } from "./wrong-material.js";

export function privateKeyBlock(text: string): PemBlock | undefined {
  return pemBlocks(text).find(({ label }) => label.endsWith("PRIVATE KEY"));
}

/** The first private key in it. Throws `invalid`, in a sentence that starts with `subject`. */
export function readPrivateKey(given: string | Uint8Array, subject: string): KeyObject {
  const invalid = (problem: string): CleatError => new CleatError("invalid", `${subject} ${problem}`);
  const locked = (command: string): CleatError =>
    invalid(`has a passphrase, which Cleat cannot ask for. Take it off a copy with: ${command}`);
  const text = unwrap(given);
  const block = privateKeyBlock(text);
  if (!block) throw invalid(`is not a private key that Cleat reads: ${whatItIs(text)}`);
  if (block.label.startsWith("ENCRYPTED")) throw locked("openssl pkey -in FILE -out COPY");
  let key: ReturnType<typeof readOpenSshKey>;
  try {
    key = block.label.startsWith("OPENSSH") ? readOpenSshKey(toPem(block)) : createPrivateKey(toPem(block));
  } catch {
    throw invalid(`is not a private key that Cleat reads: ${DAMAGED}`);
  }
  if (key === "encrypted") throw locked('ssh-keygen -p -N "" -f COPY');
  if (key === "unsupported") throw invalid(`must be ${KEY_KINDS}, and not held in a security key.`);
  return key;
}
