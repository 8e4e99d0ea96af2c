import assert from "node:assert/strict";
import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { syncBuiltinESMExports } from "node:module";
import { test } from "node:test";
import tls from "node:tls";
import { connect } from "../../dist/client/index.js";
import { temporaryDirectory } from "../support/cluster.js";
import { certificate, skipWithout } from "../support/keys.js";

const skip = skipWithout("openssl");

test("nothing is sent to a server of another name, even if the runtime checks no names", { skip }, async (t) => {
  const directory = temporaryDirectory();
  const authority = certificate(directory, "authority");
  const { cert, key } = certificate(directory, "server", authority);
  const answer = t.mock.fn((_, response) => response.end());
  const server = createSecureServer({ cert, key }, answer).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");

  // This is what Bun does.
  const { connect: connectTls } = tls;
  t.mock.method(tls, "connect", (options) => connectTls({ ...options, checkServerIdentity: () => undefined }));
  syncBuiltinESMExports();

  async function ask(serverName) {
    const locks = connect({ endpoints: `127.0.0.1:${server.address().port}`, tls: { ca: authority.cert, serverName } });
    const error = await locks.status().catch((failure) => failure);
    await locks.close();
    return error.message;
  }
  assert.match(await ask("other.example"), /other\.example.*not in the cert/);
  assert.equal(answer.mock.callCount(), 0);
  assert.match(await ask("localhost"), /not gRPC/);
});
