// Keys and certificates, made afresh for each run.
import { execFileSync, spawnSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** A `skip` option for a test that needs a program. In CI nothing is skipped, so that the test fails instead. */
export function skipWithout(program, args = ["--help"], { mustSucceed = false } = {}) {
  const { error, status } = spawnSync(program, args, { stdio: "ignore" });
  const isMissing = error !== undefined || (mustSucceed && status !== 0);
  return isMissing && process.env.CI !== "true" && `needs ${[program, ...(mustSucceed ? args : [])].join(" ")}`;
}

const read = (file) => readFileSync(file, "utf8");

export function pemKey(directory, name, type = "ed25519", options = {}) {
  const pair = generateKeyPairSync(type, options);
  const [file, publicFile] = [join(directory, name), join(directory, `${name}.pub`)];
  writeFileSync(file, pair.privateKey.export({ type: "pkcs8", format: "pem" }));
  writeFileSync(publicFile, pair.publicKey.export({ type: "spki", format: "pem" }));
  return { ...pair, file, publicFile, text: read(file), publicText: read(publicFile) };
}

export function sshKey(directory, name, type, passphrase = "") {
  const file = join(directory, name);
  const bits = type === "rsa" ? ["-b", "2048"] : [];
  execFileSync("ssh-keygen", ["-q", "-t", type, ...bits, "-N", passphrase, "-C", "ops, on call", "-f", file]);
  return { file, publicFile: `${file}.pub`, text: read(file), publicText: read(`${file}.pub`) };
}

/** Self-signed, as an authority, unless `issuer` is given. It is good for localhost. */
export function certificate(directory, name, issuer) {
  const [certFile, keyFile] = [join(directory, `${name}.crt`), join(directory, `${name}.key`)];
  const openssl = (...args) => execFileSync("openssl", args, { stdio: "pipe" });
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", keyFile];
  const request = ["req", "-new", ...key, "-subj", `/CN=${name}`];
  if (issuer) {
    const [signingRequest, extensions] = [join(directory, `${name}.csr`), join(directory, `${name}.ext`)];
    writeFileSync(extensions, "subjectAltName=DNS:localhost,IP:127.0.0.1\n");
    openssl(...request, "-out", signingRequest);
    const authority = ["-CA", issuer.certFile, "-CAkey", issuer.keyFile, "-CAcreateserial"];
    openssl(
      "x509",
      "-req",
      "-in",
      signingRequest,
      ...authority,
      "-extfile",
      extensions,
      "-days",
      "2",
      "-out",
      certFile,
    );
  } else {
    openssl(...request, "-x509", "-days", "2", "-out", certFile);
  }
  return { certFile, keyFile, cert: read(certFile), key: read(keyFile), issuer };
}
