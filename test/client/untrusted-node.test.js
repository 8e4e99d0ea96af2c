import assert from "node:assert/strict";
import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { WrongEndpoints } from "../../dist/client/wrong-endpoints.js";
import { CleatError } from "../../dist/protocol/errors.js";
import { temporaryDirectory } from "../support/cluster.js";
import { FUTURE, issue } from "../support/key-shapes.js";
import { skipWithout } from "../support/keys.js";

const skip = skipWithout("openssl");

test("a certificate that this machine's clock rules out is a usage error with the times", { skip }, async (t) => {
  const { cert, key } = issue(temporaryDirectory(), "node", { dates: FUTURE });
  const server = createSecureServer({ cert, key }).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  const locks = connect({ endpoints: `127.0.0.1:${server.address().port}`, tls: { ca: cert } });
  t.after(() => locks.close());
  const message = /"CN=node" is not valid yet: it is valid from 2090-.* to 2091-.*, and this machine's clock says 2/;
  const calls = [locks.status(), locks.acquire("db"), locks.watch().next()];
  await Promise.all(calls.map((call) => assert.rejects(call, { code: "invalid", message })));
});

test("one bad certificate behind a balancer, or one after the cluster was reached, is only an outage", () => {
  const expired = new CleatError("unavailable", "expired", { cause: { code: "CERT_HAS_EXPIRED" } });
  const refusals = (judge, count) => Array.from({ length: count }, () => judge.refusalFor("a:1", expired)?.code);
  const judge = new WrongEndpoints(1);
  assert.deepEqual(refusals(judge, 3), [undefined, undefined, undefined]);
  assert.equal(refusals(judge, 10).at(-1), "invalid");
  judge.reached();
  assert.deepEqual(refusals(judge, 1), [undefined]);
});
