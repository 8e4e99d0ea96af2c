import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { loadConfig } from "../../dist/config/node-config.js";
import { SETTING_KEYS } from "../../dist/config/settings.js";
import { temporaryDirectory } from "../support/cluster.js";
import { pemKey } from "../support/keys.js";

const directory = temporaryDirectory();
const file = join(directory, "cleat.yaml");
const ops = pemKey(directory, "ops");

function load(text, flags = {}, env = {}) {
  writeFileSync(file, text);
  return loadConfig({ flags: { config: file, ...flags }, env });
}

const refuses = (loading, message) => assert.rejects(loading, { name: "CleatError", code: "invalid", message });

/** The policies as plain data. */
async function policiesOf(text) {
  const { access } = await load(text, { peer_secret: "s" });
  const plain = ({ actions, sources, identities, locks }) => ({
    actions: [...actions].sort(),
    sources: sources?.map(([base, bits]) => `${base}/${bits}`),
    keys: identities?.size,
    locks,
  });
  return { admin: access.admin.map(plain), client: access.client.map(plain) };
}

test("with no settings, a node stands alone on loopback", async () => {
  const config = await loadConfig({ flags: {}, env: {} });
  assert.deepEqual(config.listen, { host: "127.0.0.1", port: 7777 });
  assert.deepEqual(config.peers.listen, { host: "127.0.0.1", port: 7877 });
  assert.equal(config.peers.cluster, "alone");
  assert.equal(config.dataDirectory, resolve(".cleat/n1"));
  assert.deepEqual(config.kufuli, { waitMs: 8000, ttlMs: 10_000 });
});

test("a flag beats a variable, which beats the file, and an empty variable is unset", async () => {
  assert.equal((await load("id: file", { id: "flag" }, { CLEAT_ID: "variable" })).id, "flag");
  assert.equal((await load("id: file", {}, { CLEAT_ID: "variable" })).id, "variable");
  assert.equal((await load("id: file", {}, { CLEAT_ID: "", CLEAT_PORT: "tcp://10.0.0.1:7777" })).id, "file");
  assert.equal((await loadConfig({ flags: {}, env: { CLEAT_CONFIG: file } })).id, "file");
});

test("a path in the file is relative to the file", async () => {
  writeFileSync(join(directory, "secret"), "\ufeffhush\r\n");
  const config = await load("data: state\npeer_secret_file: secret");
  assert.equal(config.dataDirectory, join(directory, "state"));
  assert.equal(config.peers.secret, "hush");
});

test("the file reads the same however it was saved", async () => {
  const text =
    "# The café\nid: 01\npeer_secret: 1e9\nmax_lock_span: 90s\nallowed_hosts:\nservice:\n  admin_policies:\n";
  const expected = await load(text);
  assert.deepEqual([expected.id, expected.peers.secret, expected.kufuli.ttlMs], ["01", "1e9", 90_000]);
  const variants = [
    `\ufeff${text}`,
    text.replaceAll("\n", "\r\n"),
    text.replaceAll("\n", "\r"),
    text.replaceAll(" ", "\u00a0"),
    Buffer.from(`\ufeff${text}`, "utf16le"),
    Buffer.from(text, "latin1"),
    `---\n${text}---\n`,
    text.replace(/^\s*\w+:/gm, (key) => key.toUpperCase()),
    text.replace("max_lock_span: 90s", "maxLockSpan: 90"),
    text.replace("peer_secret", "peer-secret"),
  ];
  // The trees say where and how each setting was written.
  const meaningOf = (config) => ({ ...config, given: config.given.settings });
  for (const variant of variants) assert.deepEqual(meaningOf(await load(variant)), meaningOf(expected));
  assert.equal((await load("")).id, "n1");
});

test("Kufuli's own config file is accepted", async () => {
  const text =
    "max_retries: 4\nretry_delay: 250ms\nmax_lock_span: 1m30s\ndefault_cleanup_delay: 5s\ncleanup_delay: 5s\n";
  assert.deepEqual((await load(text)).kufuli, { waitMs: 1000, ttlMs: 90_000 });
});

test("members may be text, a list or a map, and a member's peer port comes from its entry", async () => {
  const members = [
    { id: "a", address: "127.0.0.1:1" },
    { id: "b", address: "[::1]:2" },
  ];
  const forms = ["a=127.0.0.1:1, b=[::1]:2,", "\n- a=127.0.0.1:1\n- b=[::1]:2", '\n  a: 127.0.0.1:1\n  b: "[::1]:2"'];
  for (const form of forms) {
    const { peers } = await load(`id: b\ncluster: ${form}`);
    assert.deepEqual([peers.cluster, peers.listen], [members, { host: "::1", port: 2 }]);
  }
});

test("a mistake is reported with its line, and what to do", async () => {
  await refuses(load("id: a\n\nlisen: :1"), /cleat\.yaml:3: .*"lisen"\. Did you mean listen\?/);
  await refuses(load("id: a\nID: b"), /:2: id is already set, at .*:1/);
  await refuses(load("\nlisten: 127.0.0.1:99999"), /:2: listen must be a host and port/);
  await refuses(load("max_lock_span: soon"), /:1: max_lock_span must be a duration/);
  await refuses(load("service:\n\tservicename: x"), /:2: .*tab/);
  await refuses(load("allowed_hosts: *.example.com"), /:1: .*quotes/);
  await refuses(load("admin_policies: []"), /:1: admin_policies belongs in the service section/);
  await refuses(load("just words"), /:1: the config file must hold keys/);
  await refuses(load("data: &a [*a]"), /too large or too deep/);
  await refuses(load("", { listen: "nowhere" }), /^--listen: /);
  await refuses(load("", {}, { CLEAT_JOIN: "maybe" }), /^CLEAT_JOIN: join must be true or false/);
  await refuses(load("", { config: join(directory, "absent") }), /^--config: cannot read .*no such file/);
  await refuses(load("cluster: a=h:1,a=h:2"), /lists a twice/);
  await refuses(load("cluster: a=h:1,b=h:2"), /this node's id is n1/);
  await refuses(load("tls_cert: ops.pub"), /needs both tls_cert and tls_key/);
  await refuses(load("tls_cert: ops.pub\ntls_key: ops"), /tls_cert holds no certificate/);
});

test("an error never quotes the peer secret", async () => {
  await assert.rejects(load('peer_secret: "hush-hush\nid: a: b'), ({ message }) => !message.includes("hush"));
});

test("a peer port that anyone could use is refused beyond loopback, or with policies", async () => {
  await refuses(load("peer_listen: 192.0.2.1:7877"), /beyond loopback/);
  await refuses(load("admin_key: ops.pub"), /has access policies/);
  await refuses(load("service:\n  client_policies:\n    - commands: read"), /has access policies/);
  assert.equal((await load("peer_listen: 192.0.2.1:7877\nadmin_key: ops.pub\npeer_secret: s")).access.admin.length, 1);
});

test("policies may be laid out as DroneD has them, or as YAML is usually written", async () => {
  const first = { actions: ["force", "get_token"], sources: ["10.0.0.0/8", "::1/128"], keys: 1, locks: undefined };
  const second = { actions: ["backup"], sources: ["10.1.2.3/32"], keys: undefined, locks: undefined };
  const inline = '{ commands: "force, get_token", sources: [10.0.0.0/8, "::1"], keys: ops.pub }';
  const other = "{ commands: backup, sources: 10.1.2.3 }";
  const layouts = [
    `SERVICE:
  SERVICENAME: locks
  COMMAND_GROUP:
    Recovery: [FORCE, get_token]
  SOURCE_GROUP:
    office:
      - 10.0.0.0/8
      - ::1
  KEY_GROUP:
    ops: |
      ${ops.publicText.replaceAll("\n", "\n      ")}
  ADMIN_POLICIES:
    POLICY:
      COMMANDS: recovery
      SOURCES: office
      KEYS: ops
    POLICY: ${other}`,
    `service:\n  admin_policies:\n    - ${inline}\n    - ${other}`,
    `service:\n  admin_policies:\n    - policy: ${inline}\n    - policy: ${other}`,
    `service:\n  admin_policies:\n    policy:\n      - ${inline}\n      - ${other}`,
    `service:\n  admin_policies:\n    recovery: ${inline}\n    nightly: ${other}\n    unused:`,
    `service:
  command_group: [force, get_token]
  source_group:
    - { name: office, sources: [10.0.0.0/8, "::1"] }
  admin_policies:
    - { policy: recovery, commands: command_group, sources: office, keys: [ops.pub] }
    - ${other}`,
  ];
  for (const layout of layouts) assert.deepEqual(await policiesOf(layout), { admin: [first, second], client: [] });
});

test("a criterion that was emptied admits nobody, rather than everybody", async () => {
  const { admin } = await policiesOf(
    "service:\n  admin_policies:\n    - commands: force\n      keys:\n      # - ops.pub",
  );
  assert.equal(admin[0].keys, 0);
  const { client } = await policiesOf("service:\n  client_policies:\n    - sources:");
  assert.deepEqual(client[0].sources, []);
});

test("a mistake in a policy is reported with its line", async () => {
  const policy = (lines) => policiesOf(`service:\n  source_group: { office: [] }\n  admin_policies:\n    - ${lines}`);
  await refuses(policy("sources: any\n      comands: force"), /:5: .*Did you mean commands\?/);
  await refuses(policy("sources: any\n      commands: forse"), /:5: .*Did you mean force\?/);
  await refuses(policy("sources: ofice"), /:4: .*Did you mean office\?/);
  await refuses(policy("sources: 10.1"), /:4: .*no source_group, IP address or CIDR/);
  await refuses(policy("sources: 10.0.0.0/33"), /:4: /);
  await refuses(policy("commands: force"), /:4: .*no sources and no keys/);
  await refuses(policiesOf("service:\n  client_policies:\n    - policy: workers"), /:3: .*a name and nothing else/);
  await refuses(policy("keys: nobody"), /:4: "nobody" is no key_group/);
  await refuses(policy("keys: ops"), /:4: ops holds a private key/);
  await refuses(policy("keys: ssh-ed25519 AAAAC3Nza"), /:4: .*damaged/);
  pemKey(directory, "weak", "rsa", { modulusLength: 1024 });
  await refuses(policy("keys: weak.pub"), /:4: .*at least 2048 bits/);
});

const service = (text) => policiesOf(`service:\n  ${text.replaceAll("\n", "\n  ")}`);

test("a dash before each criterion still makes one policy, which needs them all", async () => {
  const expected = [{ actions: ["force"], sources: ["10.0.0.0/8"], keys: 1, locks: undefined }];
  const dashed = "- POLICY:\n  - COMMANDS: force\n  - SOURCES: 10.0.0.0/8\n  - KEYS: ops.pub";
  assert.deepEqual((await service(`ADMIN_POLICIES:\n${dashed}`)).admin, expected);
  const { client } = await service("client_policies:\n  office:\n  - commands: read\n  - sources: 10.0.0.0/8");
  assert.equal(client.length, 1);
  assert.equal((await service("client_policies:\n- keys: ops.pub\n- sources: 10.0.0.0/8")).client.length, 2);
});

test("a slip that would leave a node open is refused", async () => {
  await refuses(service("servicename:\n  client_policies:\n  - keys: ops.pub"), /:2: .*beside it/);
  await refuses(service("client_policies:\n- sorces:"), /:3: .*Did you mean sources\?/);
  await refuses(service("admin_policies:\n- keys: any"), /:3: .*write sources: any/);
  await refuses(service("source_group: { dc1-1: 10.0.0.1, dc11: 10.0.0.2 }"), /only in punctuation/);
  await refuses(service("client_policies:\n- sources: { except: 10.0.0.1 }"), /:3: sources must be a list/);
  await refuses(service("admin_policies:\n- { sources: any, commands: acquire }"), /governed by client_policies/);
});

test("groups may hold groups, labelled lists and common names, and policies may share a base", async () => {
  const { admin } = await service(`command_group:
  release: [release, force]
  gentle: { commands: [release, get_token] }
source_group:
  office: { sources: [10.0.0.0/8] }
  inside: [office, 192.0.2.1]
key_group:
  ops: ops.pub, cn:robot
  staff: [ops, cn: "Doe, Jo"]
admin_policies:
- &base { commands: gentle, sources: inside, keys: staff, locks: any }
- { <<: *base, commands: release, locks: [any] }`);
  const shared = { sources: ["10.0.0.0/8", "192.0.2.1/32"], keys: 3 };
  assert.deepEqual(admin, [
    { ...shared, actions: ["get_token", "release"], locks: undefined },
    { ...shared, actions: ["force", "release"], locks: ["any"] },
  ]);
});

test("verify is an admin action, unless a policy from before it has a group of that name", async () => {
  const policy = "admin_policies:\n- { sources: any, commands: verify }";
  assert.deepEqual((await service(policy)).admin[0].actions, ["verify"]);
  assert.deepEqual((await service(`command_group: { verify: [list_tokens] }\n${policy}`)).admin[0].actions, [
    "list_tokens",
  ]);
});

test("max_state_bytes takes a size as people write one", async () => {
  const sizes = {
    "512MiB": 512 << 20,
    "512 mib": 512 << 20,
    "1Gi": 1 << 30,
    "1.5GB": 1.5e9,
    "200M": 2e8,
    70000: 70_000,
  };
  for (const [text, bytes] of Object.entries({ ...sizes, "1_000_000": 1e6, "1,000,000": 1e6 })) {
    assert.equal((await load(`max_state_bytes: ${text}`)).maxStateBytes, bytes, text);
    assert.equal((await load("", {}, { CLEAT_MAX_STATE_BYTES: text })).maxStateBytes, bytes, text);
  }
  for (const text of ["512", "-1GiB", "1,5GB", "lots", "50%", "9".repeat(30)]) {
    await refuses(load(`max_state_bytes: "${text}"`), /:1: max_state_bytes must be/);
  }
});

test("heartbeat and election_timeout are checked against each other", async () => {
  const timingOf = async (text) => (await load(text)).timing;
  assert.deepEqual(await timingOf(""), { heartbeatMs: 100, electionTimeoutMs: 550, staggerMs: 15 });
  const slow = await timingOf("heartbeat: 150ms\nelection_timeout: 1.5");
  assert.deepEqual([slow.heartbeatMs, slow.electionTimeoutMs], [150, 1500]);
  assert.ok(slow.staggerMs >= 150);
  assert.equal((await timingOf("election_timeout: 5s")).staggerMs, 300);
  await refuses(load("heartbeat: 200ms"), /election_timeout \(550ms\) must be at least 3 times heartbeat \(200ms\)/);
  await refuses(load("election_timeout: 250ms"), /at least 3 times heartbeat/);
  await refuses(load("heartbeat: 1ms"), /heartbeat must be at least 10ms/);
  await refuses(load("heartbeat: 100\nelection_timeout: 1000"), /at most 5s.*write ms after the number/);
  await refuses(load("heartbeat: soon"), /:1: heartbeat must be/);
});

test("proxy_protocol needs trusted_proxies", async () => {
  assert.equal((await load("proxy_protocol: yes\ntrusted_proxies: 10.0.0.0/8")).access.proxyProtocol, true);
  await refuses(load("proxy_protocol: true"), /needs trusted_proxies/);
});

test("a private key given in place of its path is not quoted", async () => {
  await refuses(load("", {}, { CLEAT_TLS_KEY: ops.text }), /^CLEAT_TLS_KEY: tls_key must be the path of a file, not/);
});

test("the manual lists every setting, and its example policy loads", async () => {
  const page = (name) => readFile(new URL(`../../docs/${name}.md`, import.meta.url), "utf8");
  const configuration = await page("configuration");
  assert.deepEqual(
    SETTING_KEYS.filter((key) => !configuration.includes(`\`${key}\``)),
    [],
  );
  const { admin, client } = await policiesOf(/```yaml\n(.*?)```/s.exec(await page("access"))[1]);
  assert.deepEqual([admin.length, client.length], [2, 2]);
});
