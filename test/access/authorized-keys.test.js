import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { before, describe, test } from "node:test";
import { Access } from "../../dist/api/access/access.js";
import { signToken } from "../../dist/client/signing.js";
import { loadConfig } from "../../dist/config/node-config.js";
import { readPublicKeys } from "../../dist/config/public-keys.js";
import { temporaryDirectory } from "../support/cluster.js";
import { AUTHORITY, issue, saved, SHAPES, TEXT_SHAPES } from "../support/key-shapes.js";
import { pemKey, skipWithout, sshKey } from "../support/keys.js";

const directory = temporaryDirectory();
const read = (text) => readPublicKeys({ kind: "text", text, where: "test", directory });
const namesIn = async (content) => (await read(saved(directory, content))).map(({ name }) => name);
const rulesOf = async (flags) => (await loadConfig({ flags: { peer_secret: "s", ...flags }, env: {} })).access;

describe("OpenSSH's public keys", { skip: skipWithout("ssh-keygen") }, () => {
  let alice, bob, a, b;
  before(() => {
    [alice, bob] = [sshKey(directory, "alice", "ed25519"), sshKey(directory, "bob", "ecdsa")];
    [a, b] = [alice, bob].map(({ publicText }) => publicText.split(" ", 2).join(" "));
  });

  test("a line has one key, after its options", async () => {
    const pem = pemKey(directory, "pem").publicText.replaceAll("\n", " ");
    for (const comment of [`alice, replaces ${b}`, `alice ${pem.trim()}`]) {
      assert.deepEqual(await namesIn(`${a} ${comment}`), [comment]);
    }
    const options = [
      `command="echo \\"x\\", ${b} cert-authority",no-pty`,
      'Restrict,from="10.0.0.0/8,!10.1.*",environment="A=b c"',
      'expiry-time="20900101"',
    ];
    for (const each of options) assert.deepEqual(await namesIn(`  ${each}\t${a} alice\r\n`), ["alice"]);
  });

  test("a line that sshd would not admit a key by admits nobody, and alone it is refused with the cause", async () => {
    execFileSync("ssh-keygen", ["-q", "-s", alice.file, "-I", "bob", bob.publicFile]);
    const cases = [
      [`cert-authority ${b}`, /line 1 is a cert-authority/],
      [`no-pty,CERT-AUTHORITY,principals="a,b" ${b}`, /cert-authority/],
      [`@revoked * ${b}`, /not one of sshd's options/],
      [`retired ${b}`, /not one of sshd's options/],
      [`command="never closed ${b}`, /not one of sshd's options/],
      [`expiry-time="soon" ${b}`, /expiry-time that is not/],
      [`sk-ssh-ed25519@openssh.com AAAAGnNr was ${b}`, /security key/],
      [readFileSync(`${bob.file}-cert.pub`, "utf8"), /OpenSSH certificate/],
      [` # ${b}`, /holds no public key/],
    ];
    for (const [line, message] of cases) {
      assert.deepEqual(await namesIn(`${line}\n${a} alice`), ["alice"], line);
      await assert.rejects(namesIn(line), { code: "invalid", message });
    }
    await assert.rejects(namesIn(`${a}\n\n${b.slice(0, 60)}`), /cut short, on line 3/);
  });

  test("they may be exported, encoded, or folded by YAML", async () => {
    const exported = String(execFileSync("ssh-keygen", ["-e", "-f", bob.publicFile]));
    const fingerprints = async (text) => (await read(text)).map(({ fingerprint }) => fingerprint);
    const both = await fingerprints(`${a}\n${b}`);
    assert.equal(both.length, 2);
    for (const text of [`${a}\n${exported}`, `"${a} alice\\n${b} bob\\n"`, btoa(`${a}\n${b}\n`)]) {
      assert.deepEqual(await fingerprints(text), both, text);
    }
    const keysOf = async (yaml) => [...(await rulesOf({ config: saved(directory, yaml) })).keys.keys()];
    assert.deepEqual(await keysOf(`admin_key: >\n  ${a} alice\n  ${b} bob`), both);
    assert.deepEqual(await keysOf(`admin_key: ${a} was ${b}`), both.slice(0, 1));
    assert.deepEqual(await keysOf(`admin_key: >\n  ${a}\n  cert-authority ${b}`), both.slice(0, 1));
  });

  test("a key lapses at its expiry-time with no reload, and the denial gives the clock", async (t) => {
    const rules = await rulesOf({ admin_key: saved(directory, `expiry-time="203001011200Z" ${a}`) });
    const access = new Access(rules, true, { info: () => undefined }, () => "c1");
    t.mock.timers.enable({ apis: ["Date"], now: Date.parse("2030-01-01T11:59:30Z") });
    const credentials = { peer: "127.0.0.1", authorization: `Bearer ${await signToken(alice.text, "c1")}` };
    const force = async () => (await access.identify(credentials)).authorize("release", { name: "db", force: true });
    assert.equal(await force(), true);
    t.mock.timers.tick(60_000);
    const message = /expiry-time is 2030-01-01T12:00:00Z, and the node's clock says 2030-01-01T12:00:30Z/;
    await assert.rejects(force(), { code: "denied", message });
  });

  test("their private keys sign in every shape", async () => {
    for (const shape of Object.values(SHAPES)) assert.match(await signToken(shape(bob.text), "c1"), /^ey/);
  });
});

test("a PEM public key is the same in every shape", async () => {
  const { publicText, publicKey } = pemKey(directory, "ops");
  const files = Object.values(SHAPES).map((shape) => saved(directory, shape(publicText)));
  for (const value of [...files, ...Object.values(TEXT_SHAPES).map((shape) => shape(publicText))]) {
    assert.deepEqual(
      (await read(value)).map(({ key }) => key.equals(publicKey)),
      [true],
    );
  }
});

test("a certificate's chain does not make its authority an admin", { skip: skipWithout("openssl") }, async () => {
  const issuer = issue(directory, "authority", { extensions: AUTHORITY });
  assert.deepEqual(await namesIn(issue(directory, "deployer", { issuer }).cert + issuer.cert), ["deployer"]);
  assert.deepEqual(await namesIn(issuer.cert), ["authority"]);
});
