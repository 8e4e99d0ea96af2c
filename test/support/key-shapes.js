// Certificates with chosen dates and extensions, and the shapes in which people come by them.
import { execFileSync } from "node:child_process";
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

export const openssl = (...args) => execFileSync("openssl", args, { stdio: "pipe" });

export function saved(directory, content) {
  const file = join(directory, `${randomUUID()}.pem`);
  writeFileSync(file, content);
  return file;
}

export const AUTHORITY = ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign"];
export const EXPIRED = ["20200101000000Z", "20210101000000Z"];
export const FUTURE = ["20900101000000Z", "20910101000000Z"];

/** Self-signed unless `issuer` is given. It is good for localhost. */
export function issue(directory, name, { issuer, extensions = [], dates = [EXPIRED[0], FUTURE[1]] } = {}) {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const key = privateKey.export({ type: "pkcs8", format: "pem" });
  const [keyFile, requestFile, certFile] = [key, "", ""].map((content) => saved(directory, content));
  const settings = `[ca]\ndefault_ca=own\n[own]\ndatabase=${saved(directory, "")}\nnew_certs_dir=${directory}
rand_serial=yes\ndefault_md=sha256\npolicy=names\nx509_extensions=more\n[names]\ncommonName=supplied
[more]\nsubjectAltName=DNS:localhost,IP:127.0.0.1\n${extensions.join("\n")}\n`;
  openssl("req", "-new", "-key", keyFile, "-subj", `/CN=${name}`, "-out", requestFile);
  const signer = issuer ? ["-cert", issuer.certFile, "-keyfile", issuer.keyFile] : ["-selfsign", "-keyfile", keyFile];
  const files = ["-config", saved(directory, settings), "-in", requestFile, "-out", certFile];
  openssl("ca", "-batch", "-notext", ...files, ...signer, "-startdate", dates[0], "-enddate", dates[1]);
  return { certFile, keyFile, requestFile, cert: readFileSync(certFile, "utf8"), key };
}

const base64 = (content) => Buffer.from(content).toString("base64");
const der = (pem) => Buffer.from(pem.split("-----")[2], "base64");

/** Each takes one PEM block, and gives what a variable may hold. */
export const TEXT_SHAPES = {
  "in base64": base64,
  "in base64 on several lines": (pem) => base64(pem).replace(/.{1,76}/g, "$&\n"),
  "in base64 in quotes": (pem) => `'${base64(pem)}'`,
  "in base64 twice": (pem) => base64(base64(pem)),
  "without its BEGIN and END": (pem) => base64(der(pem)),
  "with \\n spelled out": (pem) => pem.replaceAll("\n", "\\n"),
  "with \\r\\n spelled out twice, in quotes": (pem) => `"${pem.replaceAll("\n", "\\\\r\\\\n")}"`,
  "with spaces for line ends": (pem) => pem.replaceAll("\n", " "),
  "with no line ends": (pem) => pem.replaceAll("\n", ""),
  "indented, with a BOM and CRLF": (pem) => `\ufeff  ${pem.replaceAll("\n", "\r\n  ")}`,
  "in JSON": (pem) => JSON.stringify({ data: { pem } }).replaceAll("/", "\\/").replaceAll("+", "\\u002B"),
  "after attributes": (pem) => `Bag Attributes\n    localKeyID: 01 00\nsubject=CN = café\n${pem}`,
};

/** The same for what only a file may hold. */
export const FILE_SHAPES = {
  "in DER": der,
  "in UTF-16": (pem) => Buffer.from(`\ufeff${pem}`, "utf16le"),
};

export const SHAPES = { ...TEXT_SHAPES, ...FILE_SHAPES };

export const pkcs12Of = ({ certFile, keyFile }) =>
  openssl("pkcs12", "-export", "-in", certFile, "-inkey", keyFile, "-passout", "pass:");
