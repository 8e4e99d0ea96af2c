// What the library says when it is used in a way that is easy to get wrong.
import assert from "node:assert/strict";
import { once } from "node:events";
import { after, before, describe, test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { DLockGrpcClient } from "../../dist/compat/index.js";
import { NEEDS_KEY_TOOLS, startSecuredNode } from "../package/support/secured-node.js";
import { cleat, eventually } from "../support/cluster.js";

describe("the library's advice", NEEDS_KEY_TOOLS, () => {
  let secured;
  before(async () => (secured = await startSecuredNode()));
  after(() => secured?.cluster.close());

  function client(t, options) {
    const locks = connect({ endpoints: secured.cluster.endpoints, tls: { ca: secured.authority.cert }, ...options });
    t.after(() => locks.close());
    return locks;
  }

  test("digits as text stay seconds, with one warning for each option", async (t) => {
    const warn = t.mock.method(process, "emitWarning", () => undefined);
    const warned = () => warn.mock.calls.map(({ arguments: [message, { code }] }) => `${code} ${message}`);
    const locks = client(t, { ttl: "30s" });
    await locks.acquire("plain", { ttl: 30_000, wait: "0" });
    assert.deepEqual(warned(), []);

    for (const name of ["first", "second"]) {
      const hours = (await locks.acquire(name, { ttl: "30000" })).remainingMs() / 3_600_000;
      assert.equal(Math.round(hours), 8);
    }
    client(t, { ttl: "30000" });
    assert.equal(warned().length, 1);
    assert.match(warned()[0], /^CLEAT_BARE_NUMBER .* ttl is the text "30000", which means seconds.*"30000ms"/);

    await locks.acquire("third", { wait: " 1.5 ", until: String(Math.floor(Date.now() / 1000) + 600) });
    await locks.create("fourth", { maxHold: "600" });
    new DLockGrpcClient(locks, { staleAfter: "60" });
    const options = warned().map((warning) => /option (\w+)/.exec(warning)[1]);
    assert.deepEqual(options, ["ttl", "wait", "until", "maxHold", "staleAfter"]);
  });

  test("connect warns of its own ttl, and the command line of none", async () => {
    const env = { ...secured.cluster.env, CLEAT_CA: secured.authority.certFile };
    const { code, stderr } = await cleat(["run", "typed", "ttl=30", "wait=5", "--", "true"], { env });
    assert.deepEqual([code, stderr], [0, ""]);
    const program = `import("${new URL("../../dist/client/index.js", import.meta.url)}").then((c) => c.connect({ ttl: "30" }))`;
    assert.match((await cleat([program], { program: "-e" })).stderr, /CLEAT_BARE_NUMBER.* ttl is the text "30"/);
  });

  test("a grant that outlives its own ttl is lost with an error that says why it was not renewed", async (t) => {
    const locks = client(t);
    const outlive = ({ signal }) => signal.aborted || once(signal, "abort");
    const lost = { code: "lost", message: /has run out\. The option ttl turns renewal off/ };
    await assert.rejects(locks.withLock("short", { ttl: "1s" }, outlive), lost);
  });

  test("a grant that is ended for another reason is not blamed on its ttl", async (t) => {
    const { signal } = await client(t).acquire("forced", { ttl: "1h" });
    await client(t, { key: secured.keys[0].text }).release("forced", { force: true });
    await eventually(() => signal.aborted);
    assert.doesNotMatch(signal.reason.message, /renewal/);
  });

  test("without TLS, the library names its option and the command line its flag", async (t) => {
    process.env.CLEAT_CA = secured.authority.certFile;
    t.after(() => delete process.env.CLEAT_CA);
    const locks = client(t, { tls: undefined });
    const message =
      "This port takes TLS. Give connect the option tls, as true or { ca }, or use https://. " +
      "Only the command line reads CLEAT_CA.";
    for (const call of [() => locks.acquire("db"), () => locks.status(), () => locks.watch().next()]) {
      await assert.rejects(call, { code: "invalid", message });
    }
    await assert.rejects(client(t, { tls: true }).status(), /certificate.*the option tls, as \{ ca \}.*CLEAT_CA/);
    for (const words of [["acquire", "db"], ["bench"]]) {
      assert.match((await cleat(words, { env: secured.cluster.env })).stderr, /takes TLS.*--tls/);
    }
  });
});
