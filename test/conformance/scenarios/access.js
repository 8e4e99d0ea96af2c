// TLS and policies. The stage's `cluster` is the one that `startClosedCluster` makes.
import assert from "node:assert/strict";
import { startCluster, temporaryDirectory } from "../../support/cluster.js";
import { FILE_SHAPES, pkcs12Of, saved, SHAPES, TEXT_SHAPES } from "../../support/key-shapes.js";
import { certificate, pemKey, sshKey } from "../../support/keys.js";
import { itemsOf, startDriver, TTL } from "../support/stage.js";

export async function startClosedCluster() {
  const directory = temporaryDirectory();
  const [ca, otherCa] = [certificate(directory, "ca"), certificate(directory, "other-ca")];
  const [node, worker] = [certificate(directory, "node", ca), certificate(directory, "worker", ca)];
  const keys = [
    pemKey(directory, "ed25519"),
    pemKey(directory, "rsa", "rsa", { modulusLength: 2048 }),
    ...["P-256", "P-384", "P-521"].map((namedCurve) => pemKey(directory, namedCurve, "ec", { namedCurve })),
    ...["ed25519", "ecdsa", "rsa"].map((type) => sshKey(directory, `ssh-${type}`, type)),
  ];
  const client_policies = [
    { keys: ["cn:worker"], commands: ["acquire", "release", "check"] },
    { keys: keys.map(({ publicFile }) => publicFile) },
  ];
  const cluster = await startCluster({
    nodes: 1,
    config: JSON.stringify({ service: { client_policies } }),
    args: [
      "--tls-cert",
      node.certFile,
      "--tls-key",
      node.keyFile,
      "--tls-client-ca",
      ca.certFile,
      "--peer-secret",
      "a secret of the members alone",
    ],
    tls: { ca: ca.cert, cert: worker.cert, key: worker.key },
  });
  const unusable = {
    unknown: pemKey(directory, "unknown"),
    locked: sshKey(directory, "locked", "ed25519", "passphrase"),
  };
  return Object.assign(cluster, { directory, ca: ca.certFile, otherCa: otherCa.certFile, worker, keys, ...unusable });
}

export default {
  async "a client certificate proves its holder, who needs no right but acquire to keep a lock"(stage) {
    const { ca, worker, endpoints } = stage.cluster;
    const options = { ca, cert: worker.certFile, cert_key: worker.keyFile };
    const locks = await stage.connect({ ...options, endpoints: [endpoints[0].replace("127.0.0.1", "localhost")] });
    const grant = await locks.acquire(stage.name);
    await locks.acquire(`${stage.name}/hourglass`, { ttl: TTL });
    await locks.acquire(`${stage.name}/hourglass`);
    assert.equal(await locks.send("check", { name: stage.name, fence: grant.fence }), true);
    await assert.rejects(locks.send("show", { name: stage.name }), { code: "denied" });
    await assert.rejects(locks.send("watch", { name: stage.name }), { code: "denied" });
  },

  async "each kind of key signs, in PEM and in OpenSSH format"({ t, connect, cluster, language, name }) {
    if (language.skipSigning) return t.skip(language.skipSigning);
    for (const { file } of cluster.keys) {
      const locks = await connect({ ca: cluster.ca, key: file });
      await itemsOf(locks.send("watch", { name }));
      await locks.release(await locks.acquire(name));
    }
  },

  async "a caller with no key, or an unknown one, is denied"({ connect, cluster, language, name }) {
    for (const key of language.skipSigning ? [undefined] : [undefined, cluster.unknown.file]) {
      await assert.rejects((await connect({ ca: cluster.ca, key })).acquire(name), { code: "denied" });
    }
  },

  async "a key that cannot be used says why"({ t, connect, cluster, language, name }) {
    if (language.skipSigning) return t.skip(language.skipSigning);
    const tryKey = async (key) => (await connect({ ca: cluster.ca, key })).acquire(name);
    await assert.rejects(tryKey(cluster.locked.file), { code: "invalid", message: /passphrase/ });
    await assert.rejects(tryKey(cluster.unknown.publicFile), { code: "invalid", message: /\.pub/ });
  },

  async "keys and certificates are read in every shape"({ connect, cluster, language, name }) {
    const { directory, worker, keys } = cluster;
    for (const [shapeName, shape] of Object.entries(SHAPES)) {
      // The Node library's driver takes only files, and hands it their bytes.
      const isFile = shapeName in FILE_SHAPES || language.name === "node";
      const given = (pem) => (isFile ? saved(directory, shape(pem)) : shape(pem));
      const key = language.skipSigning ? undefined : given(keys[2].text);
      const locks = await connect({
        ca: given(worker.issuer.cert),
        cert: given(worker.cert),
        cert_key: given(worker.key),
        key,
      });
      await locks.release(await locks.acquire(name));
    }
    const bundle = saved(directory, TEXT_SHAPES["in JSON"](worker.issuer.cert + worker.key + worker.cert));
    const locks = await connect({ ca: cluster.ca, cert: bundle });
    await locks.release(await locks.acquire(name));
  },

  async "TLS files that cannot be used are named"({ connect, cluster }) {
    const { directory, worker, keys, ca } = cluster;
    const cases = [
      ["cert", pkcs12Of(worker), /PKCS #12.*openssl pkcs12/],
      ["ca", worker.key, /holds no certificate: it is a private key/],
      ["ca", worker.issuer.cert.slice(0, 200), /cut short/],
      ["cert_key", keys[2].text, /does not match/],
      ["cert_key", keys[1].text, /does not match/],
    ];
    for (const [option, content, message] of cases) {
      const options = { ca, cert: worker.certFile, cert_key: worker.keyFile, [option]: saved(directory, content) };
      await assert.rejects(connect(options), { code: "invalid", message });
    }
  },

  async "a node that another authority has signed is not trusted"({ connect, cluster, name }) {
    const { otherCa, worker } = cluster;
    const locks = await connect({ ca: otherCa, cert: worker.certFile, cert_key: worker.keyFile });
    await assert.rejects(locks.acquire(name), { code: "invalid", message: /certificate/i });
  },

  async "the variables stand in for options that are left out"({ t, cluster, language, name }) {
    const { ca, worker, keys, endpoints } = cluster;
    const { cluster_id } = await cluster.nodes[0].status();
    async function acquireWith(variables, options) {
      const env = { ...language.env, CLEAT_ENDPOINTS: ` ${endpoints}, `, CLEAT_CLUSTER_ID: cluster_id, ...variables };
      const locks = await startDriver(t, { ...language, env }).connect({ ttl: TTL, ...options });
      await locks.release(await locks.acquire(name));
    }
    const proof = { ca, cert: worker.certFile, cert_key: worker.keyFile };
    await acquireWith({ CLEAT_KEY: "" }, proof);
    await assert.rejects(acquireWith({ CLEAT_CLUSTER_ID: "0".repeat(16) }, proof), { code: "invalid" });
    // The Node library takes its TLS and its key from options alone.
    if (language.name === "node") return;
    await acquireWith({ CLEAT_CA: ca, CLEAT_CERT: worker.cert, CLEAT_CERT_KEY: worker.keyFile });
    const pasted = `\uFEFF${keys[0].text.replaceAll("\n", "\r\n  ")}`;
    if (!language.skipSigning) await acquireWith({ CLEAT_CA: ca, CLEAT_TLS: "true", CLEAT_KEY: pasted });
  },
};
