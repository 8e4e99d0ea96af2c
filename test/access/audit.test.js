// The policy's words for priorities, public names, freezes and the audit trail, and the names that the trail gives.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { cleat, eventually, startCluster, temporaryDirectory } from "../support/cluster.js";
import { certificate, pemKey, skipWithout, sshKey } from "../support/keys.js";

const skip = skipWithout("ssh-keygen", ["-?"]) || skipWithout("openssl", ["version"]);
const directory = temporaryDirectory();
let cluster, node, keys, authority, deployer;

before(async () => {
  if (skip) return;
  keys = {
    file: pemKey(directory, "release-manager"),
    ssh: sshKey(directory, "id", "ed25519"),
    team: pemKey(directory, "team"),
  };
  authority = certificate(directory, "ca");
  const server = certificate(directory, "server", authority);
  deployer = certificate(directory, "deployer", authority);
  const config = `
peer_secret: a secret for this test
tls_cert: ${server.certFile}
tls_key: ${server.keyFile}
tls_client_ca: ${authority.certFile}
service:
  command_group:
    freezes: [acquire, release]
  admin_policies:
    - { keys: [${keys.file.publicFile}, ${keys.ssh.publicFile}, "cn:deployer"] }
    - { keys: ${keys.team.publicFile}, commands: [freeze, thaw, audit], locks: ["team/*", "*/docs", exact] }
    - { sources: 127.0.0.6, commands: [release, freeze] }
  client_policies:
    - { sources: 127.0.0.2 }
    - { sources: 127.0.0.3, commands: freezes }
    - { sources: 127.0.0.4, commands: [acquire, priority], locks: "urgent/*" }
    - { sources: 127.0.0.5, commands: read, locks: "team/web*" }
`;
  cluster = await startCluster({ config, tls: { ca: authority.cert } });
  [node] = await cluster.followers();
});
after(() => cluster?.close());

const from = async (host, command, body) =>
  (await node.request(`/v1/commands/${command}`, { body, localAddress: `127.0.0.${host}` })).body;

function client(t, { text }, tls) {
  const locks = connect({ endpoints: [node.endpoint], key: text, tls: { ca: authority.cert, ...tls } });
  t.after(() => locks.close());
  return locks;
}

test(
  "priority is a word of its own, and a group keeps its meaning beside a new word of its name",
  { skip },
  async () => {
    assert.match((await from(3, "acquire", { name: "urgent/a", priority: 1 })).detail, /allows priority on urgent\/a/);
    assert.ok((await from(3, "acquire", { name: "polite", priority: -1 })).token);
    assert.equal((await from(3, "freezes", {})).code, "denied");
    assert.ok((await from(4, "acquire", { name: "urgent/a", priority: 1 })).token);
    assert.ok((await from(2, "acquire", { name: "open", priority: 1 })).token);
  },
);

test("as needs both acquire and release, to take a grant, to learn its token and to end it", { skip }, async () => {
  const request = { name: "urgent/reboot", as: "web1" };
  assert.ok((await from(3, "acquire", request)).token);
  for (const host of [4, 6])
    for (const command of ["acquire", "release"]) assert.equal((await from(host, command, request)).code, "denied");
  assert.deepEqual(await from(3, "release", request), { released: true });
});

test(
  "a freeze needs a policy that covers its whole prefix, and is shown to those whom it may stop",
  { skip },
  async (t) => {
    const [team, ops] = [client(t, keys.team), client(t, keys.file)];
    for (const prefix of ["", "team", "x/docs", "exact"]) {
      await assert.rejects(team.freeze(prefix), { code: "denied" });
      await assert.rejects(team.thaw(prefix), { code: "denied" });
    }
    assert.equal((await from(2, "freeze", { prefix: "team/" })).code, "denied");
    const { token } = await from(2, "acquire", { name: "team/db" });
    await assert.rejects(team.freeze("team/", { wait: 1 }), { code: "timeout" });
    await from(2, "release", { name: "team/db", token });
    await team.freeze("team/", { wait: "1m" });
    for (const prefix of ["team/db", "team/web/eu", "other/"]) await ops.freeze(prefix);
    const prefixes = (freezes) => freezes.map(({ prefix }) => prefix);
    assert.deepEqual(prefixes((await from(5, "freezes", {})).freezes), ["team/", "team/web/eu"]);
    assert.equal((await ops.freezes()).length, 4);
    assert.equal((await from(5, "audit", {})).code, "denied");
    assert.deepEqual([...new Set((await team.audit()).map(({ name }) => name))], ["team/web/eu", "team/db", "team/"]);
    await assert.rejects(team.audit("other/x"), { code: "denied" });
  },
);

test("whoever may freeze and not thaw can tighten a freeze, and cannot weaken it", { skip }, async () => {
  const freeze = (terms) => from(6, "freeze", { prefix: "firm/", ...terms });
  await freeze({ ttl: "1h", min_priority: 5 });
  for (const weaker of [{ ttl: "1ms" }, { min_priority: 4 }]) assert.equal((await freeze(weaker)).code, "denied");
  assert.equal((await freeze({})).expires_at, null);
});

test("an admin is named by a key's file or comment or by a certificate, alike on every node", { skip }, async (t) => {
  const admins = [client(t, keys.file), client(t, keys.ssh), client(t, {}, { cert: deployer.cert, key: deployer.key })];
  for (const admin of admins) {
    const { id } = await from(2, "acquire", { name: "stuck" });
    await admin.release("stuck", { force: true, id, note: "hung" });
  }
  const names = ["deployer", "ops, on call", "release-manager.pub"];
  assert.deepEqual(
    (await from(2, "history", { name: "stuck" })).history.map(({ ended_by }) => ended_by),
    names,
  );
  for (const { endpoint } of cluster.nodes) {
    const flags = ["--endpoints", endpoint, "--ca", authority.certFile, "--key", keys.file.file, "--json"];
    const { audit } = JSON.parse((await cleat(["audit", "stuck", ...flags])).stdout);
    assert.deepEqual(
      audit.map(({ action, by, source, note }) => [action, by, source, note]),
      names.map((by) => ["force_release", by, "127.0.0.1", "hung"]),
    );
  }
});

test("changes of members and backups are recorded, and a change that was refused is not", { skip }, async (t) => {
  const ops = client(t, keys.file);
  const joiner = await cluster.startJoiner();
  await ops.cluster.addMember(joiner.id, joiner.peerAddress);
  await eventually(async () => (await joiner.status()).role === "follower");
  await assert.rejects(ops.cluster.transferLeadership("n9"), { code: "invalid" });
  await ops.cluster.transferLeadership(node.id);
  await ops.cluster.removeMember(joiner.id);
  for await (const chunk of ops.cluster.backup()) assert.ok(chunk.length > 0);
  const latest = async (locks) =>
    (await locks.audit(undefined, { limit: 4 })).map(({ action, name, detail }) => [action, name, detail]);
  const changes = [
    ["member_remove", "n4", null],
    ["member_transfer", node.id, null],
    ["member_add", "n4", joiner.peerAddress],
  ];
  await eventually(async () => assert.deepEqual(await latest(ops), [["backup", null, null], ...changes]) ?? true);
  assert.ok((await latest(client(t, keys.team))).every(([action]) => !/member|backup/.test(action)));

  // A node that removes itself can write nothing afterwards, so the entry that it wrote before has to do.
  await ops.cluster.removeMember(node.id);
  [node] = cluster.nodes.filter((other) => other !== node);
  const [[action, , detail]] = await latest(client(t, keys.file));
  assert.deepEqual([action, detail], ["member_remove", "outcome not recorded"]);
});
