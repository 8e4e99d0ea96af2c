// Finds the one format of private key that browsers import, in a file as a tool or a secret store has saved it.

const bytesOf = (binary: string): Uint8Array<ArrayBuffer> => Uint8Array.from(binary, (letter) => letter.charCodeAt(0));

function fromBase64(text: string): Uint8Array<ArrayBuffer> | undefined {
  try {
    return bytesOf(atob(text.replace(/\\+[nr]|["']/g, "")));
  } catch {
    return undefined;
  }
}

/** Throws with the cause if there is plainly none. What it returns may still be of another format. */
export function pkcs8Of(file: Uint8Array): Uint8Array<ArrayBuffer> {
  // PEM is ASCII, so UTF-16 only adds zeros and a byte order mark.
  const text = String.fromCharCode(...file.filter((byte) => byte > 0 && byte < 0x80));
  const [, label, body = ""] = /-----BEGIN ([A-Z ]*)PRIVATE KEY-----(.*?)(?:-----END|$)/s.exec(text) ?? [];
  if (label === undefined) {
    const isDer = file[0] === 0x30 && file.some((byte) => byte < 9);
    if (isDer) return Uint8Array.from(file);
    const inner = fromBase64(text);
    if (inner?.length) return pkcs8Of(inner);
    throw new Error("That is not a private key. Choose the file without .pub.");
  }
  const instead = "or paste a token from cleat token instead.";
  if ((label + body).includes("ENCRYPTED")) throw new Error(`That key has a passphrase. Take it off, ${instead}`);
  if (label === "OPENSSH ")
    throw new Error(`This browser cannot read that key, which is OpenSSH's. Use one from cleat keygen, ${instead}`);
  if (label !== "")
    throw new Error(`This browser cannot read that key. Convert it to PKCS #8 with openssl pkey, ${instead}`);
  const der = fromBase64(body);
  if (!der) throw new Error("That key is damaged.");
  return der;
}
