// A secret in the wrong place is refused, and is not in the error.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";
import { connectionVariables, connectOptions } from "../../dist/cli/connection.js";
import { dispatch } from "../../dist/cli/dispatch.js";
import { connect } from "../../dist/client/index.js";
import { signToken } from "../../dist/client/signing.js";
import { loadConfig } from "../../dist/config/node-config.js";
import { temporaryDirectory } from "../support/cluster.js";
import { saved, TEXT_SHAPES } from "../support/key-shapes.js";
import { pemKey } from "../support/keys.js";

const directory = temporaryDirectory();
const ops = pemKey(directory, "ops");
const KEYS = [ops.text, ...Object.values(TEXT_SHAPES).map((shape) => shape(ops.text))];
const RANDOM = [
  "9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08",
  "/Kq3+ZxW8u/Tn0bVd5LmYc7RfE2aHs9JgPo4iUy1wQk=",
];
const SECRETS = [...KEYS, ...RANDOM, KEYS[1].slice(7)];

async function assertHides(secret, attempt) {
  const error = await (async () => attempt())().then(
    () => assert.fail(`${attempt} has passed`),
    (failure) => failure,
  );
  assert.equal(error.code, "invalid", error.stack);
  const shown = inspect(error, { depth: 5 });
  for (const piece of secret.match(/[\w+/]{12}|hunter2/g)) assert.ok(!shown.includes(piece), shown);
}

test("a node's settings", async () => {
  const files = ["config", "peer_secret_file", "tls_key", "peer_tls_key", "join_key", "tls_cert", "admin_key"];
  for (const key of [...files, "id", "listen", "cluster", "join", "trusted_proxies", "log_level", "max_state_bytes"]) {
    for (const secret of files.includes(key) ? [...SECRETS, "hunter2"] : SECRETS) {
      await assertHides(secret, () => loadConfig({ flags: { [key]: secret }, env: {} }));
    }
  }
});

test("the config file", async () => {
  const load = (text) => loadConfig({ flags: { config: saved(directory, text) }, env: {} });
  for (const secret of SECRETS) {
    for (const criterion of ["keys", "sources", "commands"]) {
      await assertHides(secret, () =>
        load(JSON.stringify({ service: { client_policies: [{ [criterion]: [secret] }] } })),
      );
    }
    await assertHides(secret, () => load(JSON.stringify({ [secret]: "" })));
  }
  const values = ["!hunter2!", "!<hunter2", "|hunter2", "*hunter2", '"\\Uhunter2a"', '"a"hunter2', "]hunter2"];
  const slips = ["{ peer_secret:hunter2 }", "listen: :1\n  peer_secret hunter2", "peer_secret=hunter2: a"];
  for (const text of [...values.map((value) => `peer_secret: ${value}`), ...slips]) {
    await assertHides("hunter2", () => load(text));
  }
});

test("the command line and the library", async () => {
  for (const secret of SECRETS) {
    await assertHides(secret, () => connectOptions({ ca: secret }));
    await assertHides(secret, () => connectOptions({ "cert-key": secret }));
    await assertHides(secret, () => connect({ endpoints: secret }));
    await assertHides(secret, () => connect({ tls: { ca: secret } }));
    for (const words of [[secret], ["status", secret], ["member", secret], ["serve", secret]]) {
      await assertHides(secret, () => dispatch(words));
    }
  }
  for (const secret of [...RANDOM, "hunter2"]) await assertHides(secret, () => connectOptions({ key: secret }));
  await assertHides("hunter2", () => connect({ endpoints: "https://me:hunter2@node:1" }));
  await assertHides("hunter2", () => dispatch(["serve", "-peer-secret=hunter2"]));
});

test("a missing file is named if its name is plainly a path", () => {
  for (const key of ["admin.key", "./absent", join(directory, "not/mounted")]) {
    assert.throws(() => connectOptions({ key }), {
      message: `Cannot read the file of --key at ${key}: there is no such file.`,
    });
  }
  assert.throws(() => connectOptions({ key: `"${ops.file}"` }), /The quotes around the value count/);
});

test("a key in any shape signs, and is handed to a command as it came", async () => {
  for (const key of KEYS) {
    assert.match(await signToken(connectOptions({ key }).key, "c1"), /^ey/);
    assert.deepEqual(connectionVariables({ key }), { CLEAT_KEY: key });
  }
});
