import assert from "node:assert/strict";
import { createPrivateKey, createPublicKey } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { decodeJwt, SignJWT, UnsecuredJWT } from "jose";
import sshpk from "sshpk";
import { Access } from "../../dist/api/access/access.js";
import { matchesPattern } from "../../dist/api/access/name-pattern.js";
import { verifyToken } from "../../dist/api/access/signed-token.js";
import { signToken } from "../../dist/client/signing.js";
import { readPublicKeys } from "../../dist/config/public-keys.js";
import { temporaryDirectory } from "../support/cluster.js";
import { pemKey, skipWithout, sshKey } from "../support/keys.js";

const directory = temporaryDirectory();
const [ops, stranger] = [pemKey(directory, "ops"), pemKey(directory, "stranger")];

async function verify(jwt, ...publicTexts) {
  const keys = await readPublicKeys({ kind: "text", text: publicTexts.join("\n"), where: "test", directory });
  return verifyToken(await jwt, new Map(keys.map((key) => [key.fingerprint, key])), "c1");
}

async function assertProves({ text, publicText }) {
  assert.equal((await verify(signToken(text, "c1"), stranger.publicText, publicText)).kind, "proven");
  assert.equal((await verify(signToken(text, "c1"), stranger.publicText)).kind, "failed");
}

test("each kind of PEM key signs a token that its public key proves", async () => {
  await assertProves(ops);
  await assertProves(pemKey(directory, "rsa", "rsa", { modulusLength: 2048 }));
  for (const namedCurve of ["P-256", "P-384", "P-521"])
    await assertProves(pemKey(directory, "ec", "ec", { namedCurve }));
  await assertProves({ ...ops, text: `\ufeff${ops.text.replaceAll("\n", "\r\n  ")}` });
});

test("each kind of OpenSSH key does too", { skip: skipWithout("ssh-keygen") }, async () => {
  for (const type of ["ed25519", "ecdsa", "rsa"]) await assertProves(sshKey(directory, `ssh-${type}`, type));
  await assert.rejects(signToken(sshKey(directory, "locked", "ed25519", "a passphrase").text, "c1"), /passphrase/);
});

test("an OpenSSH Ed25519 key works whatever byte its halves start with", async () => {
  const header = Buffer.from("302e020100300506032b657004220420", "hex");
  let zeroPoints = 0;
  for (let counter = 0; counter < 1000; counter++) {
    const seed = Buffer.alloc(32, [0, 0x7f, 0x80][counter % 3]);
    seed.writeUInt16BE(counter, 30);
    const key = createPrivateKey({ key: Buffer.concat([header, seed]), format: "der", type: "pkcs8" });
    const point = Buffer.from(createPublicKey(key).export({ format: "jwk" }).x, "base64url");
    if (point[0] === 0) zeroPoints++;
    else if (counter >= 6) continue;
    const parts = Object.entries({ A: point, k: seed }).map(([name, data]) => ({ name, data }));
    const ssh = new sshpk.PrivateKey({ type: "ed25519", parts });
    await assertProves({ text: ssh.toString("openssh"), publicText: ssh.toPublic().toString("ssh") });
  }
  assert.ok(zeroPoints > 0);
});

test("a token names its cluster and lasts two minutes", async () => {
  const { aud, iat, exp } = decodeJwt(await signToken(ops.text, "c1"));
  assert.equal(aud, "c1");
  assert.ok(exp - iat >= 120 && exp - iat <= 121);
});

test("what cannot sign says why", async () => {
  const encrypted = ops.privateKey.export({ type: "pkcs8", format: "pem", cipher: "aes-256-cbc", passphrase: "word" });
  await assert.rejects(signToken(ops.publicText, "c1"), { code: "invalid", message: /public key/ });
  await assert.rejects(signToken(encrypted, "c1"), { code: "invalid", message: /passphrase/ });
  await assert.rejects(signToken("", "c1"), { code: "invalid", message: /not a private key/ });
  await assert.rejects(signToken(pemKey(directory, "x", "x25519").text, "c1"), { code: "invalid", message: /Ed25519/ });
});

test("a token from another signer is accepted only if it is fresh, short and for this cluster", async () => {
  const now = Math.floor(Date.now() / 1000);
  const sign = (claims, alg = "EdDSA", key = ops.privateKey) =>
    new SignJWT(claims).setProtectedHeader({ alg }).sign(key);
  const problem = async (jwt) => (await verify(jwt, stranger.publicText, ops.publicText)).problem;
  const good = { aud: "c1", exp: now + 300 };
  assert.equal(await problem(sign(good)), undefined);
  assert.match(await problem(sign({ ...good, aud: "c2" })), /not for this cluster/);
  assert.match(await problem(sign({ exp: now + 300 })), /not for this cluster/);
  assert.match(await problem(sign({ ...good, exp: now - 1 })), /expired/);
  assert.doesNotMatch(String(await problem(sign({ ...good, nbf: now + 50 }))), /nbf/);
  assert.match(await problem(sign({ ...good, nbf: now + 290 })), /no valid nbf/);
  assert.match(await problem(sign({ aud: "c1" })), /no valid exp/);
  assert.match(await problem(sign({ ...good, exp: now + 3600 })), /more than 10 minutes/);
  assert.match(await problem(new UnsecuredJWT(good).encode()), /not signed/);
  assert.match(await problem(sign(good, "HS256", Buffer.from(ops.publicText))), /not signed/);
  assert.match(await problem("words"), /not a JWT/);
});

test("a token from a signer whose clock is wrong is refused with both times", async (t) => {
  t.mock.timers.enable({ apis: ["Date"] });
  async function problemOf(signedAt) {
    t.mock.timers.setTime(Date.parse(`2030-01-01T${signedAt}Z`));
    const token = await signToken(ops.text, "c1");
    t.mock.timers.setTime(Date.parse("2030-01-01T12:00:00Z"));
    return (await verify(token, ops.publicText)).problem;
  }
  const clock = "and the node's clock says 2030-01-01T12:00:00Z.*clock or the node's is wrong";
  assert.match(await problemOf("11:00:00"), new RegExp(`has expired: it ended at 2030-01-01T11:02:00Z, ${clock}`));
  assert.match(await problemOf("11:57:30"), new RegExp(`has expired: it ended at 2030-01-01T11:59:30Z, ${clock}`));
  assert.match(await problemOf("13:00:00"), new RegExp(`future: it was signed at 2030-01-01T13:00:00Z, ${clock}`));
  assert.equal(await problemOf("12:05:00"), undefined);
});

test("a token that has been proven once still ends with its time, and with its key", async (t) => {
  const [key] = await readPublicKeys({ kind: "text", text: ops.publicText, where: "test", directory });
  const rules = { keys: new Map([[key.fingerprint, key]]), admin: [], client: [], trustedProxies: [] };
  const access = new Access(rules, false, undefined, () => "c1");
  const credentials = { peer: "10.0.0.1", authorization: `Bearer ${await signToken(ops.text, "c1")}` };
  const proofNow = async () => (await access.identify(credentials)).proof;
  const first = await proofNow();
  assert.equal(first.kind, "proven");
  assert.equal(await proofNow(), first);

  t.mock.timers.enable({ apis: ["Date"], now: first.expiresAtMs });
  assert.match((await proofNow()).problem, /has expired/);
  t.mock.timers.reset();

  const [another] = await readPublicKeys({ kind: "text", text: stranger.publicText, where: "test", directory });
  access.rules = { ...access.rules, keys: new Map([[another.fingerprint, another]]) };
  assert.match((await proofNow()).problem, /not signed by a key/);
});

test("a name pattern matches as the regular expression for it does", () => {
  const text = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 7 });
  const agrees = (pattern, name) =>
    matchesPattern(pattern, name) === new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(name);
  fc.assert(fc.property(text("a", "b", "*"), text("a", "b"), agrees), { seed: 1, numRuns: 5000 });
});
