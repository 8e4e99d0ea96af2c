// Says what was given in place of a key or a certificate, and never quotes it.

export const DAMAGED = "it is damaged or cut short.";

const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^\s*$/, "it is empty."],
  [/BEGIN PKCS12/, "it is a PKCS #12 archive. Convert it with: openssl pkcs12 -in FILE -nodes"],
  [/BEGIN (?:PKCS7|CMS)/, "it is PKCS #7. Convert it with: openssl pkcs7 -in FILE -print_certs (and -inform der)"],
  [/BEGIN JKS/, "it is a Java key store. Convert it with keytool -importkeystore, and then openssl pkcs12 -nodes."],
  [/PuTTY-User-Key-File/, "it is in PuTTY's format. Convert it with: puttygen FILE -O private-openssh -o NEW"],
  [/BEGIN SSH2 ENCRYPTED/, "it is in ssh.com's format. Convert it with: ssh-keygen -i -f FILE"],
  [/BEGIN PGP/, "it is a PGP key."],
  [/CERTIFICATE REQUEST-/, "it is a certificate request, which an authority has yet to sign."],
  [/BEGIN X509 CRL/, "it is a list of revoked certificates."],
  [/-cert-v01@openssh/, "it is an OpenSSH certificate."],
  [/^[^#\n]*BEGIN [A-Z ]*PRIVATE KEY-/m, "it is a private key."],
  [/BEGIN \w* ?PUBLIC KEY|(?:ssh|ecdsa)-\S+\s+AAAA/, "it is a public key, as in a .pub file."],
  [/^[^#\n]*BEGIN \w* ?CERTIFICATE-/m, "it is a certificate."],
  [/BEGIN \w+ PARAMETERS/, "it has only the parameters for a key."],
  [/-----(?:BEGIN|END)/, "its BEGIN line is damaged or commented out."],
  [/^0\ufffd/, "it is binary, and is damaged or was read as text."],
  [/^ey[\w-]+\.[\w-]+\.[\w-]+\s*$/, "it is a signed token."],
  [/^(?:[.~]*\/.*|.*\.(?:pem|crt|cer|der|key))$/, "it is the path of a file, and not what the file holds."],
];

/** A clause to follow a colon, for unwrapped text that lacks what was wanted. */
export function whatItIs(text: string): string {
  return CAUSES.find(([pattern]) => pattern.test(text))?.[1] ?? "it is not PEM, DER or OpenSSH, nor base64 of those.";
}
