import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createECDH, createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import sshpk from "sshpk";
import { readOpenSshKey } from "../../dist/protocol/openssh-key.js";
import { signToken } from "../../dist/client/signing.js";
import { temporaryDirectory } from "../support/cluster.js";
import { pemKey, skipWithout, sshKey } from "../support/keys.js";

const directory = temporaryDirectory();
const NEEDS_SSH = { skip: skipWithout("ssh-keygen") };

const numbersOf = (key) => key.export({ format: "jwk" });
const armored = (bytes) =>
  `-----BEGIN OPENSSH PRIVATE KEY-----\n${bytes.toString("base64")}\n-----END OPENSSH PRIVATE KEY-----\n`;

test("a key that ssh-keygen has rewritten in its own format is read as the same key", NEEDS_SSH, () => {
  const curves = ["P-256", "P-384", "P-521"].map((namedCurve) => ["ec", { namedCurve }]);
  for (const [at, [type, options]] of [["rsa", { modulusLength: 2048 }], ...curves].entries()) {
    const { file, privateKey } = pemKey(directory, `rewritten-${at}`, type, options);
    execFileSync("sh", ["-c", 'chmod 600 "$0" && ssh-keygen -q -p -N "" -f "$0"', file]);
    assert.deepEqual(numbersOf(readOpenSshKey(readFileSync(file, "utf8"))), numbersOf(privateKey));
  }
});

test("an ECDSA key is read whatever byte its number starts with", () => {
  for (const first of [0, 0x7f, 0x80]) {
    const [pair, d] = [createECDH("prime256v1"), Buffer.alloc(32, 1).fill(first, 0, 1)];
    pair.setPrivateKey(d);
    const point = pair.getPublicKey();
    const [x, y] = [point.subarray(1, 33), point.subarray(33)].map((half) => half.toString("base64url"));
    const key = { kty: "EC", crv: "P-256", x, y, d: d.toString("base64url") };
    const pem = createPrivateKey({ key, format: "jwk" }).export({ type: "sec1", format: "pem" });
    assert.deepEqual(numbersOf(readOpenSshKey(sshpk.parsePrivateKey(pem, "pem").toString("openssh"))), key);
  }
});

test("a key that is cut short, or of another kind, is refused as that", NEEDS_SSH, async () => {
  const bytes = Buffer.from(sshKey(directory, "whole", "ed25519").text.split("-----")[2], "base64");
  assert.match(await signToken(armored(bytes), "c1"), /^ey/);
  for (let length = 0; length < bytes.length; length++) {
    const signing = signToken(armored(bytes.subarray(0, length)), "c1");
    await assert.rejects(signing, { code: "invalid", message: /not a private key/ });
  }
  const other = Buffer.from(bytes.toString("latin1").replaceAll("ssh-ed25519", "ssh-ed44800"), "latin1");
  await assert.rejects(signToken(armored(other), "c1"), { code: "invalid", message: /must be Ed25519/ });
});
