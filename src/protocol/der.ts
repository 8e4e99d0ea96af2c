// Enough of DER to tell what a binary file is. OpenSSL does the real parsing.

export interface DerElement {
  readonly tag: number;
  readonly content: Buffer;
  /** With its tag and length. */
  readonly whole: Buffer;
}

/** The elements that stand side by side in the bytes. One that is cut short, or states no length, takes the rest. */
export function elementsOf(bytes: Buffer = Buffer.alloc(0)): DerElement[] {
  const elements: DerElement[] = [];
  for (let at = 0; at + 2 <= bytes.length;) {
    const first = bytes.readUInt8(at + 1);
    const start = at + 2 + Math.max(0, first - 0x80);
    const stated = bytes.subarray(at + 2, start).reduce((sum, byte) => sum * 256 + byte, 0);
    const end = first === 0x80 ? bytes.length : start + (first < 0x80 ? first : stated);
    elements.push({ tag: bytes.readUInt8(at), content: bytes.subarray(start, end), whole: bytes.subarray(at, end) });
    at = end;
  }
  return elements;
}

/** PEM's labels by the tags in the outer sequence, and after the colon those in its first element. */
const SHAPES: readonly (readonly [RegExp, string])[] = [
  [/^30 30 3:2 30 30 a0$/, "CERTIFICATE REQUEST"],
  [/^30 30 3:(2 )?30 30 1[78]/, "X509 CRL"],
  [/^30( 30 3)?:(a0 )?2 30 30 30/, "CERTIFICATE"],
  [/^30 3:6/, "PUBLIC KEY"],
  [/^30 4:6/, "ENCRYPTED PRIVATE KEY"],
  [/^2 30 4\b/, "PRIVATE KEY"],
  [/^2 4( a0)?( a1)?:/, "EC PRIVATE KEY"],
  [/^2 2 2 2/, "RSA PRIVATE KEY"],
  [/^2 2:/, "RSA PUBLIC KEY"],
  [/^2 30( 30)?:/, "PKCS12"],
  [/^6 a0:/, "PKCS7"],
];

/** The label that PEM would give it, if it is a key, a certificate or one of their containers. */
export function labelOf({ tag, content }: DerElement): string | undefined {
  if (tag !== 0x30) return undefined;
  const tagsOf = (elements: DerElement[]): string => elements.map((each) => each.tag.toString(16)).join(" ");
  const parts = elementsOf(content);
  const shape = `${tagsOf(parts)}:${tagsOf(elementsOf(parts[0]?.content))}`;
  return SHAPES.find(([pattern]) => pattern.test(shape))?.[1];
}
