// The files in deploy/, each with the program that reads it.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { loadConfig } from "../../dist/config/node-config.js";
import { startCluster, temporaryDirectory } from "../support/cluster.js";
import { certificate, pemKey, skipWithout } from "../support/keys.js";
import { fail, succeed } from "./support/commands.js";

const pathOf = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url));

function check(program, ...args) {
  const { status, stdout, stderr, error } = spawnSync(program, args, { encoding: "utf8" });
  assert.equal(status, 0, error ?? stdout + stderr);
  return stdout + stderr;
}

test("the sample config runs a cluster with TLS, under its policies", { skip: skipWithout("openssl") }, async (t) => {
  const directory = temporaryDirectory();
  const config = join(directory, "cleat.yaml");
  copyFileSync(pathOf("deploy/cleat.yaml"), config);
  const authority = certificate(directory, "ca");
  certificate(directory, "node", authority);
  const [admin, archivist] = [pemKey(directory, "admin.key"), pemKey(directory, "backup.key")];
  const { listen, peers } = await loadConfig({ flags: { config }, env: {} });
  assert.deepEqual([listen.port, peers.listen.port, peers.cluster.length], [7777, 7877, 3]);

  // Flags replace only the ids, the directories and the addresses.
  const cluster = await startCluster({ args: ["--config", config], tls: { ca: authority.cert } });
  t.after(() => cluster.close());
  const options = { env: { CLEAT_ENDPOINTS: `localhost:${cluster.nodes[0].port}`, CLEAT_CA: authority.certFile } };
  await fail(["acquire", "db"], 3, /No client policy allows acquire/, options);
  await succeed(["acquire", "db", "--key", admin.file], options);
  assert.match(await succeed(["ls"], options), /db/);
  await succeed(["backup", join(directory, "locks.backup"), "--key", archivist.file], options);
  await fail(["release", "db", "force=true", "--key", archivist.file], 3, /No admin policy allows force/, options);
  await succeed(["release", "db", "force=true", "--key", admin.file], options);
});

test("systemd accepts the unit", { skip: skipWithout("systemd-analyze") }, () => {
  // It only warns of a key or a value that it does not know.
  assert.doesNotMatch(check("systemd-analyze", "verify", pathOf("deploy/cleat.service")), /cleat\.service/);
});
