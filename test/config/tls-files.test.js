import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { before, describe, test } from "node:test";
import { connect, createServer } from "node:tls";
import { loadConfig } from "../../dist/config/node-config.js";
import { clientTlsOf, peerTlsOf, peerTlsWarning } from "../../dist/config/tls-files.js";
import { temporaryDirectory } from "../support/cluster.js";
import { AUTHORITY, EXPIRED, FUTURE, issue, openssl, pkcs12Of, saved, SHAPES } from "../support/key-shapes.js";
import { skipWithout } from "../support/keys.js";

const directory = temporaryDirectory();

async function load(contents) {
  const flags = Object.fromEntries(Object.entries(contents).map(([key, content]) => [key, saved(directory, content)]));
  return (await loadConfig({ flags, env: {} })).tls;
}

const peerFiles = (cert, key, ca) => peerTlsOf({ peer_tls_cert: cert, peer_tls_key: key, peer_tls_ca: ca });

/** Whether OpenSSL lets a member with these files dial another. */
async function canMeet(dialer, listener = dialer) {
  const server = createServer({ ...listener, requestCert: true }, (socket) => socket.end("met"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const socket = connect({ ...dialer, host: "127.0.0.1", port: server.address().port });
  const said = await socket.toArray().catch(() => []);
  server.close();
  return said.join("") === "met";
}

describe("a node's TLS files", { skip: skipWithout("openssl") }, () => {
  let root, middle, leaf, deep;
  before(() => {
    root = issue(directory, "root", { extensions: AUTHORITY });
    middle = issue(directory, "middle", { issuer: root, extensions: AUTHORITY });
    leaf = issue(directory, "leaf", { issuer: root });
    deep = issue(directory, "deep", { issuer: middle });
  });

  test("are the same in every shape", async () => {
    for (const [name, shape] of Object.entries(SHAPES)) {
      const files = await load({
        tls_cert: shape(leaf.cert),
        tls_key: shape(leaf.key),
        tls_client_ca: shape(root.cert),
      });
      assert.deepEqual(files, { cert: leaf.cert, key: leaf.key, ca: root.cert }, name);
    }
  });

  test("may be as OpenSSL's commands print them", async () => {
    const parameters = openssl("ecparam", "-name", "prime256v1");
    const keys = [
      `${parameters}${openssl("ec", "-in", leaf.keyFile, "-text")}`,
      openssl("ec", "-in", leaf.keyFile, "-outform", "der"),
    ];
    const tls_cert = openssl("x509", "-in", leaf.certFile, "-text", "-trustout", "-addtrust", "serverAuth");
    for (const tls_key of keys) {
      assert.deepEqual(await load({ tls_cert, tls_key }), { cert: leaf.cert, key: leaf.key, ca: undefined });
    }
  });

  test("may be one bundle in any order, or Vault's reply", async () => {
    const data = { ca_chain: [middle.cert, root.cert], certificate: deep.cert, issuing_ca: middle.cert };
    const bundles = [
      [deep.key, root.cert, deep.cert, middle.cert].map((pem) => pem.trim()).join(""),
      JSON.stringify({ data: { ...data, private_key: deep.key } }, null, 2),
    ];
    const expected = { cert: deep.cert + middle.cert + root.cert, key: deep.key, ca: undefined };
    for (const bundle of bundles) {
      assert.deepEqual(await load({ tls_cert: bundle }), expected);
      assert.deepEqual(await load({ tls_cert: bundle, tls_key: bundle }), expected);
    }
  });

  test("an authority that is commented out, or marked as rejected, stays untrusted", async () => {
    const other = issue(directory, "other", { extensions: AUTHORITY });
    assert.equal(peerFiles(leaf.cert, leaf.key, `#${root.cert}${other.cert}`).ca, other.cert);
    const marked = (flag) => String(openssl("x509", "-in", root.certFile, flag, "anyExtendedKeyUsage"));
    assert.equal(await canMeet(peerFiles(leaf.cert, leaf.key, marked("-addtrust"))), true);
    assert.equal(await canMeet(peerFiles(leaf.cert, leaf.key, marked("-addreject"))), false);
  });

  test("what cannot be used is named, and never quoted", async () => {
    const locked = { cipher: "aes-128-cbc", passphrase: "word" };
    const exported = (options) => createPrivateKey(leaf.key).export({ format: "pem", ...options });
    const pkcs7 = (form) => openssl("crl2pkcs7", "-nocrl", "-certfile", root.certFile, "-outform", form);
    const request = (form) => openssl("req", "-in", leaf.requestFile, "-outform", form);
    const archive = pkcs12Of(leaf);
    const cases = [
      ["tls_cert", archive, /PKCS #12.*openssl pkcs12/],
      ["tls_key", archive.toString("base64"), /PKCS #12/],
      ["tls_client_ca", pkcs7("pem"), /PKCS #7.*openssl pkcs7/],
      ["tls_client_ca", pkcs7("der"), /PKCS #7/],
      ["tls_cert", request("pem"), /certificate request/],
      ["tls_cert", request("der"), /certificate request/],
      ["tls_cert", leaf.key, /it is a private key/],
      ["tls_cert", "\n", /it is empty/],
      ["tls_cert", leaf.cert + root.cert.slice(0, 200), /number 2.*cut short/],
      ["tls_cert", SHAPES["in DER"](leaf.cert).subarray(0, 200), /cut short/],
      ["tls_key", leaf.cert, /it is a certificate/],
      ["tls_key", leaf.key.slice(0, 150), /cut short/],
      ["tls_key", openssl("pkey", "-in", leaf.keyFile, "-pubout", "-outform", "der"), /it is a public key/],
      ["tls_key", exported({ type: "sec1", ...locked }), /passphrase.*openssl pkey/],
      ["tls_key", exported({ type: "pkcs8", ...locked }), /passphrase/],
      ["tls_key", exported({ type: "pkcs8", format: "der", ...locked }), /passphrase/],
      ["tls_key", "PuTTY-User-Key-File-3: ssh-ed25519\nEncryption: none\n", /PuTTY.*puttygen/],
      ["tls_key", deep.key, /does not match tls_cert.*CN=leaf/],
      ["tls_client_ca", leaf.cert, /not an authority's.*CN=root/],
    ];
    for (const [setting, content, cause] of cases) {
      const { code, message } = await load({ tls_cert: leaf.cert, tls_key: leaf.key, [setting]: content }).catch(
        (e) => e,
      );
      assert.equal(code, "invalid", String(cause));
      assert.match(message, new RegExp(`^${setting} .*${cause.source}`));
      assert.doesNotMatch(message, /[\w+/]{24}/);
    }
  });

  test("one that is out of date is refused with its dates and the clock", (t) => {
    const { cert, key } = issue(directory, "brief", { issuer: root, dates: ["20300101000000Z", "20310101000000Z"] });
    const now = t.mock.method(Date, "now");
    const readAt = (time, settings) => {
      now.mock.mockImplementation(() => Date.parse(time));
      return () => clientTlsOf({ tls_cert: cert, tls_key: key, ...settings });
    };
    const dates = "it is valid from 2030-01-01T00:00:00Z to 2031-01-01T00:00:00Z, and this machine's clock says";
    const refusal = (words) => ({ code: "invalid", message: new RegExp(words) });
    assert.throws(readAt("1970-01-01"), refusal(`^tls_cert "CN=brief" is not valid yet: ${dates} 1970-01-01T`));
    assert.throws(readAt("2031-01-02"), refusal(`^tls_cert "CN=brief" has expired: ${dates} 2031-01-02T`));
    assert.equal(readAt("2029-12-31T23:59:30Z")().cert, cert);

    const old = issue(directory, "old", { extensions: AUTHORITY, dates: EXPIRED }).cert;
    assert.throws(readAt("2030-06-01", { tls_client_ca: old }), refusal('^tls_client_ca "CN=old" has expired'));
    assert.equal(readAt("2030-06-01", { tls_client_ca: old + root.cert })().ca, old + root.cert);
  });

  test("a peer certificate is refused if OpenSSL would refuse it, and only then", async () => {
    const under = (issuer, options) => issue(directory, "member", { issuer, ...options });
    const withUsage = (...extensions) => [under(root, { extensions })];
    const through = (options) => {
      const authority = issue(directory, "between", { issuer: root, extensions: AUTHORITY, ...options });
      return [under(authority), authority];
    };
    const cases = [
      [withUsage("extendedKeyUsage=serverAuth,clientAuth", "keyUsage=digitalSignature")],
      [[deep, middle]],
      [withUsage("extendedKeyUsage=serverAuth"), /^peer_tls_cert "CN=member" lacks clientAuth/],
      [withUsage("extendedKeyUsage=clientAuth"), /lacks serverAuth in/],
      [withUsage("extendedKeyUsage=anyExtendedKeyUsage"), /lacks serverAuth and clientAuth/],
      [withUsage("keyUsage=critical,keyEncipherment"), /lacks digitalSignature/],
      [[under(root, { dates: FUTURE })], /is not valid yet/],
      [through({ dates: EXPIRED }), /authority "CN=between" has expired/],
      [through({ extensions: [...AUTHORITY, "extendedKeyUsage=serverAuth"] }), /"CN=between" lacks clientAuth/],
      [through({ extensions: [] }), /may not sign certificates/],
    ];
    for (const [chain, message] of cases) {
      const files = { cert: chain.map(({ cert }) => cert).join(""), key: chain[0].key, ca: root.cert };
      assert.equal(await canMeet(files), message === undefined, String(message));
      const read = () => peerFiles(files.cert, files.key, files.ca);
      if (message) assert.throws(read, { code: "invalid", message });
      else assert.equal(peerTlsWarning(read()), undefined);
    }
    const [{ cert, key }] = cases[3][0];
    assert.throws(() => clientTlsOf({ tls_cert: cert, tls_key: key }), /tls_cert "CN=member" lacks serverAuth/);
  });

  test("members may trust an intermediate alone, their own certificate, or only each other's", async () => {
    const [one, two] = ["one", "two"].map((name) =>
      issue(directory, name, { extensions: ["keyUsage=digitalSignature"] }),
    );
    for (const [{ cert, key }, ca] of [
      [deep, middle.cert],
      [deep, root.cert + middle.cert],
      [one, one.cert],
    ]) {
      const files = peerFiles(cert, key, ca);
      assert.deepEqual([await canMeet(files), peerTlsWarning(files)], [true, undefined]);
    }
    assert.equal(await canMeet(peerFiles(leaf.cert, leaf.key, middle.cert)), false);
    assert.equal(await canMeet(peerFiles(one.cert, one.key, two.cert), peerFiles(two.cert, two.key, one.cert)), true);
    assert.match(peerTlsWarning(peerFiles(deep.cert, deep.key, root.cert)), /not signed by peer_tls_ca.*CN=middle/);
  });
});
