// Reads a private key in OpenSSH's own format, which Node's crypto does not. PROTOCOL.key in OpenSSH describes it.
// sshpk could, but it is about as large as the rest of the client, and crashes in an application bundled as ESM.
import { createPrivateKey, type JsonWebKey, type KeyObject } from "node:crypto";

const ARMOR = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]+)-----END OPENSSH PRIVATE KEY-----/;
const MAGIC = "openssh-key-v1\0";

/** The fields of RFC 4251, in order. Reading past the end throws. */
class SshFields {
  #rest: Buffer;

  constructor(bytes: Buffer) {
    this.#rest = bytes;
  }

  take(length: number): Buffer {
    if (length > this.#rest.length) throw new Error("The key is cut short.");
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  uint32(): number {
    return this.take(4).readUInt32BE();
  }

  bytes(): Buffer {
    return this.take(this.uint32());
  }

  text(): string {
    return this.bytes().toString();
  }

  integer(): bigint {
    return BigInt(`0x0${this.bytes().toString("hex")}`);
  }
}

/** A number as a JSON Web Key spells it: with no leading zeros, unless they fill it to `length` bytes. */
function spell(number: bigint, length = 0): string {
  const hex = number.toString(16).padStart(2 * length, "0");
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, "hex").toString("base64url");
}

function readEd25519(fields: SshFields): JsonWebKey {
  const x = fields.bytes().toString("base64url");
  // The private half is the seed, and then the public half again.
  return { kty: "OKP", crv: "Ed25519", x, d: fields.bytes().subarray(0, 32).toString("base64url") };
}

function readEcdsa(fields: SshFields): JsonWebKey {
  const crv = fields.text().replace("nistp", "P-");
  // The point's first byte says that it is not compressed.
  const point = fields.bytes().subarray(1);
  const length = point.length / 2;
  const [x, y] = [point.subarray(0, length), point.subarray(length)].map((half) => half.toString("base64url"));
  return { kty: "EC", crv, x, y, d: spell(fields.integer(), length) };
}

function readRsa(fields: SshFields): JsonWebKey {
  const next = (): bigint => fields.integer();
  const [n, e, d, qi, p, q] = [next(), next(), next(), next(), next(), next()] as const;
  const numbers = Object.entries({ n, e, d, p, q, qi, dp: d % (p - 1n), dq: d % (q - 1n) });
  return { kty: "RSA", ...Object.fromEntries(numbers.map(([name, number]) => [name, spell(number)])) };
}

const READERS = new Map([
  ["ssh-ed25519", readEd25519],
  ["ecdsa-sha2-nistp256", readEcdsa],
  ["ecdsa-sha2-nistp384", readEcdsa],
  ["ecdsa-sha2-nistp521", readEcdsa],
  ["ssh-rsa", readRsa],
]);

/** Throws if the text is damaged. An `unsupported` key is of another kind, such as DSA or one held in hardware. */
export function readOpenSshKey(text: string): KeyObject | "encrypted" | "unsupported" {
  const file = new SshFields(Buffer.from(ARMOR.exec(text)?.[1] ?? "", "base64"));
  if (file.take(MAGIC.length).toString() !== MAGIC) throw new Error("The key does not begin as OpenSSH's do.");
  if (file.text() !== "none") return "encrypted";
  // These two are the name and the options of the function that would derive a cipher's key.
  file.bytes();
  file.bytes();
  if (file.uint32() !== 1) throw new Error("The file does not hold exactly one key.");
  // The private part repeats this public key.
  file.bytes();
  const fields = new SshFields(file.bytes());
  if (fields.uint32() !== fields.uint32()) throw new Error("The key's two check numbers differ.");
  const read = READERS.get(fields.text());
  return read ? createPrivateKey({ key: read(fields), format: "jwk" }) : "unsupported";
}
