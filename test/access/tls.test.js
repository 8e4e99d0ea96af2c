import assert from "node:assert/strict";
import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { after, before, describe, test } from "node:test";
import { connect } from "node:tls";
import { connect as connectClient } from "../../dist/client/index.js";
import { signToken } from "../../dist/client/signing.js";
import { eventually, request, startCluster, temporaryDirectory } from "../support/cluster.js";
import { codeOf, grpcClient } from "../support/grpc.js";
import { EXPIRED, FUTURE, issue } from "../support/key-shapes.js";
import { certificate, pemKey, skipWithout } from "../support/keys.js";

const directory = temporaryDirectory();

describe("a cluster with TLS for clients and peers", { skip: skipWithout("openssl") }, () => {
  let cluster, follower, authority, server, pinned, named, unlisted;
  before(async () => {
    authority = certificate(directory, "authority");
    [server, pinned, named, unlisted] = ["server", "pinned", "deployer", "unlisted"].map((name) =>
      certificate(directory, name, authority),
    );
    const config = `
tls_cert: ${server.certFile}
tls_key: ${server.keyFile}
tls_client_ca: ${authority.certFile}
peer_tls_cert: ${server.certFile}
peer_tls_key: ${server.keyFile}
peer_tls_ca: ${authority.certFile}
service:
  admin_policies:
    - keys: [${pinned.certFile}, "cn:deployer"]`;
    cluster = await startCluster({ config, tls: { ca: authority.cert } });
    [follower] = await cluster.followers();
    assert.equal((await follower.request("/v1/locks/db/create", { body: {} })).status, 200);
  });
  after(() => cluster?.close());

  async function getToken({ cert, key }) {
    const client = grpcClient(`localhost:${follower.port}`, { ca: authority.cert, cert, key });
    const overGrpc = await codeOf(client.call("Admin", { name: "db", get_token: true }));
    client.close();
    const { body } = await follower.request("/v1/locks/db/admin", { body: { get_token: true }, cert, key });
    return [body.code ?? "ok", overGrpc];
  }

  async function handshake(options) {
    const socket = connect({ host: "127.0.0.1", port: follower.port, ca: authority.cert, ...options });
    await once(socket, "secureConnect");
    const result = { protocol: socket.alpnProtocol, name: socket.getPeerCertificate().subject.CN };
    socket.destroy();
    return result;
  }

  test("a client certificate proves a key, or a common name", async () => {
    assert.deepEqual(await getToken(pinned), ["ok", "ok"]);
    assert.deepEqual(await getToken(named), ["ok", "ok"]);
    assert.deepEqual(await getToken(unlisted), ["denied", "denied"]);
    assert.deepEqual(await getToken({}), ["denied", "denied"]);
  });

  test("the right name from another authority proves nothing", async () => {
    assert.deepEqual(await getToken(certificate(temporaryDirectory(), "deployer")), ["denied", "denied"]);
  });

  test("a denial says what is wrong with a certificate, and what needs none still works", async (t) => {
    const namesake = certificate(temporaryDirectory(), "authority");
    const cases = [
      [{ dates: EXPIRED }, /client certificate has expired: .* to 2021-01-01T00:00:00Z, and the node's clock says 2/],
      [{ dates: FUTURE }, /client certificate is not valid yet: it is valid from 2090/],
      [{ extensions: ["extendedKeyUsage=serverAuth"] }, /client certificate lacks clientAuth/],
      [{ issuer: undefined }, /client certificate is not signed by the node's tls_client_ca.*CN=deployer/],
      [{ issuer: namesake }, /client certificate is not signed by the node's tls_client_ca.*CN=authority/],
    ];
    for (const [options, message] of cases) {
      const { cert, key } = issue(directory, "deployer", { issuer: authority, ...options });
      const locks = connectClient({ endpoints: [follower.endpoint], tls: { ca: authority.cert, cert, key } });
      t.after(() => locks.close());
      assert.equal(await locks.exists("db"), true);
      await assert.rejects(locks.release("db", { force: true }), { code: "denied", message });
      const { body } = await follower.request("/v1/locks/db/release", { body: { force: true }, cert, key });
      assert.match(body.detail, message);
    }
  });

  test("the client checks a node's certificate against its address, or the name that it is given", async (t) => {
    const warnings = [];
    process.on("warning", (warning) => warnings.push(warning.code));
    const status = (tls) => {
      const locks = connectClient({ endpoints: [follower.endpoint], tls });
      t.after(() => locks.close());
      return locks.status();
    };
    assert.equal((await status({ ca: authority.cert })).id, follower.id);
    assert.deepEqual(warnings, []);
    assert.equal((await status({ ca: authority.cert, serverName: "localhost" })).id, follower.id);
    await assert.rejects(status({ ca: authority.cert, serverName: "other.example" }), /altnames/);
    await assert.rejects(status(true), /certificate/);
  });

  test("a caller gets HTTP/2 if it offers that", async () => {
    assert.equal((await handshake({ ALPNProtocols: ["h2", "http/1.1"] })).protocol, "h2");
    assert.equal((await handshake({ ALPNProtocols: ["http/1.1"] })).protocol, "http/1.1");
    assert.equal((await handshake({ ALPNProtocols: ["h2"] })).protocol, "h2");
  });

  test("a caller without TLS is told so, and served nothing", async (t) => {
    const { status, body } = await request(`http://${follower.endpoint}/v1/status`);
    assert.deepEqual([status, body.detail], [400, "This port takes TLS. Use https://, or --tls."]);
    const client = grpcClient(follower.endpoint);
    t.after(client.close);
    await assert.rejects(client.call("Status"), /takes TLS/);
  });

  test("SIGHUP takes up a renewed certificate", async () => {
    const renewed = certificate(directory, "renewed", authority);
    copyFileSync(renewed.certFile, server.certFile);
    copyFileSync(renewed.keyFile, server.keyFile);
    await follower.kill("SIGHUP");
    await eventually(async () => (await handshake()).name === "renewed");
    assert.deepEqual(await getToken(named), ["ok", "ok"]);
  });
});

test("--admin-key makes one admin, and a member with the wrong peer secret stays out", async (t) => {
  const ops = pemKey(directory, "ops");
  const cluster = await startCluster({ args: ["--admin-key", ops.publicFile], env: { CLEAT_PEER_SECRET: "right" } });
  t.after(cluster.close);
  const [follower, outsider] = await cluster.followers();
  await outsider.kill();
  outsider.env = { CLEAT_PEER_SECRET: "wrong" };
  await outsider.start();

  await follower.request("/v1/locks/db/acquire", { body: {} });
  const headers = { authorization: `Bearer ${await signToken(ops.text, (await follower.status()).cluster_id)}` };
  assert.equal((await follower.request("/v1/locks/db/release", { body: { force: true } })).status, 403);
  assert.equal((await follower.request("/v1/locks/db/release", { body: { force: true }, headers })).status, 200);
  assert.equal((await outsider.request("/readyz")).status, 503);
  assert.equal((await outsider.status()).leader, null);

  await outsider.kill();
  outsider.env = { CLEAT_PEER_SECRET: "right" };
  await outsider.start();
  await cluster.ready();
});
