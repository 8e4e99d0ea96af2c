// Certificates and secrets that change under a running cluster.
import assert from "node:assert/strict";
import { once } from "node:events";
import { appendFileSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { connect as connectTls } from "node:tls";
import { isExpiring, termsOf } from "../../dist/api/health/certificates.js";
import { connect } from "../../dist/client/index.js";
import { cleat, eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { Issuer } from "../support/issuer.js";
import { skipWithout, sshKey } from "../support/keys.js";

const FILE_OF = {
  tls_cert: "cert",
  tls_key: "key",
  peer_tls_cert: "cert",
  peer_tls_key: "key",
  peer_tls_ca: "ca",
  peer_secret_file: "secret",
  peer_old_secret_file: "old",
};

/** Lays files out as the kubelet does: behind one link, which it swaps. */
function mount(directory, files) {
  mkdirSync(directory, { recursive: true });
  const version = mkdtempSync(join(directory, "..version-"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(version, name), text);
  symlinkSync(version, join(directory, "..next"));
  renameSync(join(directory, "..next"), join(directory, "..data"));
  for (const name of Object.keys(files)) {
    symlinkSync(join("..data", name), join(directory, "..link"));
    renameSync(join(directory, "..link"), join(directory, name));
  }
}

const linesOf = (node, message) =>
  node
    .logs()
    .split("\n")
    .filter((line) => line.includes(`"${message}`))
    .map((line) => JSON.parse(line));

/** What the node logs of its next reload, once `change` has been made. */
async function reloaded(node, change) {
  const before = linesOf(node, "reloaded").length;
  await change();
  return eventually(() => linesOf(node, "reloaded")[before]);
}

const metric = async (node, name) => (await node.request("/metrics")).text.match(RegExp(`^${name}\\b.*`, "gm"));
const warningsOf = (node, expected) =>
  eventually(async () => assert.deepEqual((await node.status()).warnings, expected) ?? true);

describe("a cluster whose secrets are mounted", { skip: skipWithout("openssl") || skipWithout("ssh-keygen") }, () => {
  const root = temporaryDirectory();
  const files = {};
  let cluster, first, second, bothAuthorities, locks, held;

  const write = (id, changes) => mount(join(root, id), Object.assign((files[id] ??= {}), changes));

  /** Writes files, and waits until the node has logged each setting that they change. */
  async function change(node, changes) {
    const differing = Object.keys(changes).filter((file) => changes[file] !== files[node.id][file]);
    const expected = Object.keys(FILE_OF).filter((key) => differing.includes(FILE_OF[key]));
    const before = linesOf(node, "reloaded").length;
    write(node.id, changes);
    const logged = () =>
      linesOf(node, "reloaded")
        .slice(before)
        .flatMap(({ changed }) => changed);
    await eventually(() => expected.every((key) => logged().includes(key)));
  }
  const changeAll = (changes) => Promise.all(cluster.nodes.map((node) => change(node, changes)));

  /** The names in the certificates that a node shows on its two ports. */
  const shown = (node) =>
    Promise.all(
      [node.port, Number(node.peerAddress.split(":")[1])].map(async (port) => {
        const socket = connectTls({ host: "127.0.0.1", port, ca: bothAuthorities, ALPNProtocols: ["h2"] });
        await once(socket, "secureConnect");
        const name = socket.getPeerCertificate().subject.CN;
        socket.destroy();
        return name;
      }),
    );

  /** Only a link that can be made afresh lets these two be a majority without the third. */
  async function restartAndStop(restarted, stopped) {
    await restarted.kill("SIGTERM");
    await restarted.start();
    await cluster.ready();
    await stopped.kill("SIGTERM");
    await cluster.ready();
    await locks.withLock("probe", { wait: "30s" }, () => {});
    await stopped.start();
    await cluster.ready();
    assert.equal(await locks.check("held", held.token), true);
  }

  before(async () => {
    [first, second] = [new Issuer("first"), new Issuer("second")];
    bothAuthorities = first.ca + second.ca;
    const ending = first.issue("ending", { from: -100, to: 2 });
    const args = (id) => {
      write(id, { ...ending, secret: "first secret\n" });
      return Object.entries(FILE_OF).flatMap(([key, file]) => [`--${key.replaceAll("_", "-")}`, join(root, id, file)]);
    };
    cluster = await startCluster({ args, config: "", tls: { ca: bothAuthorities } });
    locks = connect({ endpoints: cluster.endpoints, tls: { ca: bothAuthorities }, ttl: "60s" });
    held = await locks.acquire("held");
  });
  after(async () => {
    await locks?.close();
    await cluster?.close();
  });

  test("one node's status warns of every member's certificate that is about to expire", async () => {
    const [node] = cluster.nodes;
    const { certificates } = await eventually(async () => {
      const status = await node.status();
      return status.certificates.length === 9 && status;
    });
    const { code, stdout } = await cleat(["status"], { env: { CLEAT_ENDPOINTS: node.endpoint, CLEAT_CA: first.ca } });

    assert.equal(code, 0);
    for (const setting of ["tls_cert", "peer_tls_cert"]) {
      assert.match(
        stdout,
        RegExp(`^Warning: n1, n2, n3: The certificate "CN=ending" in ${setting} expires in 1h5\\dm, at 2`, "m"),
      );
    }
    assert.doesNotMatch(stdout, /peer_tls_ca/);
    const seconds = Date.parse(certificates[0].expires_at) / 1000;
    assert.equal((await metric(node, "cleat_certificate_expiry_timestamp_seconds"))[0].split(" ")[1], String(seconds));
  });

  test("both ports take up a renewed certificate with no signal", async () => {
    await changeAll(first.issue("renewed"));

    for (const node of cluster.nodes) await eventually(async () => String(await shown(node)) === "renewed,renewed");
    await warningsOf(cluster.nodes[0], []);
  });

  test("a file that cannot be used is reported, and the old one stays until it is mended", async () => {
    const [node, other] = cluster.nodes;
    const next = first.issue("mended");

    write(node.id, { cert: next.cert });

    const failure = await eventually(() => linesOf(node, "reload failed")[1]);
    assert.match(failure.error, /tls_key does not match/);
    await warningsOf(other, ["n1: The last reload failed, and the old settings stay. The log says why."]);
    assert.deepEqual(await metric(node, "cleat_reload_failed"), ["cleat_reload_failed 1"]);
    assert.deepEqual(await shown(node), ["renewed", "renewed"]);

    await change(node, next);
    await warningsOf(other, []);
    assert.deepEqual(await shown(node), ["mended", "mended"]);
    assert.equal(linesOf(node, "reload failed").length, 2, "once for each port");
  });

  test("a link that would not survive a restart shows with its cause, and the manual's steps change the authority", async () => {
    const [n1, n2, n3] = cluster.nodes;
    await change(n2, { ca: bothAuthorities });
    await change(n3, { ...second.issue("moved"), ca: bothAuthorities });

    await eventually(async () => {
      const { warnings } = await n2.status();
      assert.equal(warnings.length, 2);
      assert.match(warnings[0], /^n1 will lose n3 when the present connection ends: its certificate is not accepted/);
      assert.match(warnings[1], /^n3 will lose n1 when .* from no authority in peer_tls_ca\.$/);
      return true;
    });
    assert.deepEqual(await metric(n1, "cleat_peer_link_up"), [
      'cleat_peer_link_up{from="n1",to="n2",cause=""} 1',
      'cleat_peer_link_up{from="n1",to="n3",cause="certificate"} 0',
    ]);

    await change(n1, { ca: bothAuthorities });
    await Promise.all([n1, n2].map((node) => change(node, { ...second.issue("moved"), ca: bothAuthorities })));
    await warningsOf(n2, []);
    await changeAll({ ca: second.ca });
    await restartAndStop(n1, n2);
  });

  test("the peer secret changes while any two members stay a majority", async () => {
    const [n1, n2, n3] = cluster.nodes;
    const both = { secret: "second secret", old: "first secret" };

    await change(n1, both);
    await warningsOf(n2, [
      "n1: The old peer secret is still accepted. Take it away once every member has the new one.",
    ]);
    await restartAndStop(n1, n2);

    await Promise.all([n2, n3].map((node) => change(node, both)));
    const logged = await reloaded(n1, () => rmSync(join(root, "n1/old")));
    assert.deepEqual(logged.changed, ["peer_old_secret_file"]);
    await restartAndStop(n3, n2);

    await Promise.all([n2, n3].map((node) => change(node, { old: "" })));
    await warningsOf(n1, []);
    assert.doesNotMatch(cluster.logs(), /(?:first|second) secret|secrets differ/);
  });

  test("SIGHUP says what it changed, and what needs a restart", async () => {
    const [node] = cluster.nodes;
    const hangUp = () => reloaded(node, () => node.kill("SIGHUP"));
    const lines = ["metrics_locks: cron/*", "max_connections: 50", `tls_client_ca: ${join(root, "n1/ca")}`];
    const { publicText } = sshKey(root, "ops", "ed25519");
    writeFileSync(join(root, "admins"), `${publicText}bob: ${publicText}`);
    lines.push(`admin_key: ${join(root, "admins")}`);
    appendFileSync(cluster.configFile, `${lines.join("\n")}\nservice:\n  admin_policies:\n    - sources: localhost\n`);

    const [once, twice] = [await hangUp(), await hangUp()];

    assert.deepEqual([once.changed, twice.changed], [["metrics_locks", "policies"], []]);
    for (const logged of [once, twice]) assert.deepEqual(logged.needs_restart, ["tls_client_ca", "max_connections"]);
    assert.equal(node.logs().match(/line 2 of .*admins admits nobody/g).length, 1);
  });

  test("the notice is a fifth of a certificate's life, 21 days at most, and a renewed authority replaces the old", () => {
    const DAY = 86_400_000;
    const warns = (lifetime, left) => isExpiring({ startsAt: (left - lifetime) * DAY, expiresAt: left * DAY }, 0);
    assert.deepEqual([warns(90, 30), warns(90, 17), warns(825, 22), warns(825, 20)], [false, true, false, true]);
    assert.deepEqual([warns(1, 0.3), warns(1, 0.1), warns(1, -1)], [false, true, true]);

    const [old, renewed, other] = [
      ["same", 1],
      ["same", 9],
      ["other", 5],
    ].map(([name, to]) => first.issue(name, { to }).cert);
    const firstToEnd = (ca) => termsOf({ tls: { ca }, peers: {} }).map(({ subject }) => subject);
    assert.deepEqual([firstToEnd(old + other), firstToEnd(renewed + old + other)], [["CN=same"], ["CN=other"]]);
  });
});
