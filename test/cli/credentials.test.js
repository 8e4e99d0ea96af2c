import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { test } from "node:test";
import { startCluster } from "../support/cluster.js";
import { certificate, skipWithout } from "../support/keys.js";
import { shellFor } from "./support/shell.js";

test("a key from keygen admits its holder as an admin, by flag or variable, and no other key does", async (t) => {
  const shell = shellFor(t, "");
  await shell.ok("cleat keygen admin.key && cleat keygen other.key");
  const cluster = await startCluster({
    nodes: 1,
    args: ["--admin-key", join(shell.directory, "admin.key.pub")],
    env: { CLEAT_PEER_SECRET: randomUUID() },
  });
  t.after(() => cluster.close());
  Object.assign(shell.env, cluster.env);

  await shell.ok("cleat acquire db");
  await shell.fails("cleat release db force=true", 3, /polic|allow|key/i);
  await shell.fails("cleat release db force=true --key other.key", 3, /polic|allow|key/i);
  await shell.fails("cleat release db force=true --key admin.key.pub", 2, /is a public key/);
  const token = await shell.ok("cleat admin db get_token=true --key admin.key");
  assert.equal(await shell.ok('CLEAT_KEY="$(cat admin.key)" cleat admin db get_token=true'), token);
  assert.equal(await shell.ok("cleat run job --key admin.key -- sh -c 'cd /; cleat admin db get_token=true'"), token);
  await shell.ok("CLEAT_KEY=admin.key cleat release db force=true && cleat acquire db");
});

test("--ca turns TLS on, and --cert proves who calls", { skip: skipWithout("openssl") }, async (t) => {
  const shell = shellFor(t, "");
  const authority = certificate(shell.directory, "authority");
  const [server] = ["server", "deployer"].map((name) => certificate(shell.directory, name, authority));
  const config = `
peer_secret: ${randomUUID()}
tls_cert: ${server.certFile}
tls_key: ${server.keyFile}
tls_client_ca: ${authority.certFile}
service:
  admin_policies:
    - keys: ["cn:deployer"]`;
  const cluster = await startCluster({ nodes: 1, config, tls: { ca: authority.cert } });
  t.after(() => cluster.close());
  Object.assign(shell.env, cluster.env);

  await shell.ok("cleat acquire db --ca authority.crt");
  await shell.ok("NODE_EXTRA_CA_CERTS=authority.crt cleat exists db --tls");
  shell.env.CLEAT_CA = "authority.crt";
  await shell.fails("cleat release db force=true", 3, /polic|allow|key/i);
  await shell.fails("cleat release db force=true --cert deployer.crt", 2, /together/);
  await shell.ok("cleat release db force=true --cert deployer.crt --cert-key deployer.key");
});
