// Every request here goes to a follower, so each verdict must have been reached where the caller connected.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { after, before, test } from "node:test";
import { SignJWT } from "jose";
import { signToken } from "../../dist/client/signing.js";
import { cleat, eventually, request, startCluster, temporaryDirectory } from "../support/cluster.js";
import { followEvents } from "../support/events.js";
import { codeOf, grpcClient } from "../support/grpc.js";
import { pemKey } from "../support/keys.js";

const directory = temporaryDirectory();
const ops = pemKey(directory, "ops");
const curve = pemKey(directory, "curve", "ec", { namedCurve: "P-256" });
const rsa = pemKey(directory, "rsa", "rsa", { modulusLength: 2048 });
const stranger = pemKey(directory, "stranger");
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === "::1"));

const ADMIN_POLICIES = `
peer_secret: a secret for this test
log_level: trace
trusted_proxies: [127.0.0.9]
SERVICE:
  SERVICENAME: locks
  KEY_GROUP:
    ops: [${ops.publicFile}, ${curve.publicFile}, ${rsa.publicFile}]
  ADMIN_POLICIES:
    - { keys: ops }
    - { sources: [127.0.0.2, 127.0.1.0/24, "::1/128"], commands: [get_token, list_commands, release] }
    - { sources: 127.0.0.3, locks: "team/*" }
    - { sources: 127.0.0.4, keys: [${stranger.publicFile}], commands: force }
`;
const CLIENT_POLICIES = `${ADMIN_POLICIES}
  CLIENT_POLICIES:
    - { keys: ops }
    - { sources: 127.0.0.5, commands: [acquire, release, read], locks: "open/*" }
    - { sources: 127.0.0.7, commands: read }
    - { sources: 127.0.0.10, commands: create }
    - { sources: 127.0.0.11, commands: acquire }
`;

let cluster, follower, clusterId;
before(async () => {
  cluster = await startCluster({ config: ADMIN_POLICIES, host: hasIpv6 ? "[::]" : "0.0.0.0" });
  [follower] = await cluster.followers();
  clusterId = (await follower.status()).cluster_id;
});
after(() => cluster?.close());

const signed = async (key) => ({ authorization: `Bearer ${await signToken(key.text, clusterId)}` });

async function send(name, command, body = {}, { from, key, headers } = {}) {
  const options = { body, localAddress: from, headers: { ...headers, ...(key && (await signed(key))) } };
  return (await follower.request(`/v1/locks/${encodeURIComponent(name)}/${command}`, options)).body;
}
const outcome = async (...args) => (await send(...args)).code ?? "ok";
const getToken = (caller, name = "db") => outcome(name, "admin", { get_token: true }, caller);

async function reload(text, expected = "reloaded") {
  const count = () => follower.logs().split(expected).length;
  const earlier = count();
  writeFileSync(cluster.configFile, text);
  await follower.kill("SIGHUP");
  await eventually(() => count() > earlier);
}

/** grpc-js cannot choose its source address, so it goes through a relay that can. */
async function grpcFrom(t, localAddress) {
  const relay = createServer((near) => {
    const far = connect({ host: "127.0.0.1", port: follower.port, localAddress });
    near.on("error", () => far.destroy());
    far.on("error", () => near.destroy());
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const client = grpcClient(`127.0.0.1:${relay.address().port}`);
  t.after(() => (client.close(), relay.close()));
  return client;
}

test("admin policies leave ordinary commands open, and the owner is the caller's own address", async () => {
  assert.equal((await send("db", "create", {}, { from: "127.0.0.77" })).owner, "127.0.0.77");
});

test("sources: an address and a range", async () => {
  assert.equal(await getToken({ from: "127.0.0.2" }), "ok");
  assert.equal(await getToken({ from: "127.0.1.200" }), "ok");
  assert.equal(await getToken({ from: "127.0.2.1" }), "denied");
  assert.match(
    (await send("db", "admin", { get_token: true })).detail,
    /get_token on db from 127\.0\.0\.1 with no key/,
  );
});

test("sources: IPv6", { skip: !hasIpv6 && "needs ::1" }, async (t) => {
  const admin = (body) => request(`http://[::1]:${follower.port}/v1/locks/db/admin`, { body });
  assert.equal((await admin({ get_token: true })).status, 200);
  assert.equal((await admin({ list_tokens: true })).status, 403);
  const client = grpcClient(`[::1]:${follower.port}`);
  t.after(client.close);
  assert.equal(await codeOf(client.call("Admin", { name: "db", get_token: true })), "ok");
});

test("sources: over gRPC", async (t) => {
  const admin = async (from) => codeOf((await grpcFrom(t, from)).call("Admin", { name: "db", get_token: true }));
  assert.equal(await admin("127.0.0.2"), "ok");
  assert.equal(await admin("127.0.0.6"), "denied");
});

test("commands: each key of a request needs its own permission", async () => {
  const caller = { from: "127.0.0.2" };
  assert.equal(await outcome("db", "admin", { get_token: true, generate_token: true }, caller), "denied");
  for (const action of ["invalidate_token", "pause_token", "resume_token"]) {
    assert.equal(await outcome("db", "admin", { [action]: "" }, caller), "denied");
  }
  assert.equal(await outcome("db", "release", { force: true }, caller), "denied");
  assert.equal(await outcome("db", "delete", { force: true }, caller), "denied");
  const { commands } = await send("db", "admin", { list_commands: true }, caller);
  assert.ok(commands.includes("get_token") && commands.includes("acquire"));
  assert.ok(!commands.includes("force") && !commands.includes("list_tokens"));
});

test("keys: Ed25519, ECDSA and RSA, over REST, gRPC and the command line", async (t) => {
  const client = await grpcFrom(t, "127.0.0.1");
  for (const [key, expected] of [ops, curve, rsa].map((key) => [key, "ok"]).concat([[stranger, "denied"]])) {
    assert.equal(await getToken({ key }), expected);
    assert.equal(await codeOf(client.call("Admin", { name: "db", get_token: true }, await signed(key))), expected);
  }
  const run = (key) => cleat(["admin", "db", "get_token=true", "--key", key.file, "--endpoints", follower.endpoint]);
  assert.deepEqual([(await run(ops)).code, (await run(stranger)).code], [0, 3]);
  const headers = { authorization: `Bearer ${await signToken(ops.text, "another")}` };
  assert.match((await send("db", "admin", { get_token: true }, { headers })).detail, /not for this cluster/);
});

test("a policy with sources and keys needs both", async () => {
  await send("both", "acquire");
  const force = (caller) => outcome("both", "release", { force: true }, caller);
  assert.equal(await force({ from: "127.0.0.4" }), "denied");
  assert.equal(await force({ key: stranger }), "denied");
  assert.equal(await force({ from: "127.0.0.4", key: stranger }), "ok");
  assert.equal(await outcome("both", "acquire"), "ok");
});

test("locks: a policy for some names reaches neither other names nor the cluster", async () => {
  await send("team/a", "create");
  assert.equal(await getToken({ from: "127.0.0.3" }, "team/a"), "ok");
  assert.equal(await getToken({ from: "127.0.0.3" }, "db"), "denied");
  assert.equal((await follower.request("/v1/leader", { body: {}, localAddress: "127.0.0.3" })).status, 403);
});

test("membership is an admin action", async (t) => {
  const remove = async (headers) => (await follower.request("/v1/members/n9", { method: "DELETE", headers })).body.code;
  assert.equal(await remove(), "denied");
  assert.notEqual(await remove(await signed(ops)), "denied");
  const client = await grpcFrom(t, "127.0.0.2");
  for (const method of ["AddMember", "UpdateMember", "RemoveMember", "TransferLeadership"]) {
    assert.equal(await codeOf(client.call(method, { id: "n9" })), "denied");
  }
});

test("an admin token works only where a policy allows that use of it", async () => {
  await send("guarded", "create");
  const { token } = await send("guarded", "admin", { get_token: true }, { key: ops });
  assert.equal(await outcome("guarded", "release", { token }), "denied");
  assert.equal(await outcome("guarded", "context", { token, colour: "red" }, { from: "127.0.0.2" }), "denied");
  assert.equal(await outcome("guarded", "delete", { token }, { from: "127.0.0.2" }), "denied");
  assert.equal((await send("guarded", "release", { token }, { from: "127.0.0.2" })).released, true);
  assert.equal(await outcome("guarded", "context", { token, colour: "red" }, { key: ops }), "ok");
  assert.equal(await outcome("guarded", "delete", { token }, { key: ops }), "ok");
});

test("only a trusted proxy's headers name the caller", async (t) => {
  const through = (from, headers) => getToken({ from, headers });
  assert.equal(await through("127.0.0.9", { "x-forwarded-for": "127.0.0.2" }), "ok");
  assert.equal(await through("127.0.0.9", { "x-forwarded-for": "127.0.0.2, 127.0.0.9" }), "ok");
  assert.equal(await through("127.0.0.9", { forwarded: 'proto=https;For="[::1]:4711"' }), "ok");
  assert.equal(await through("127.0.0.8", { "x-forwarded-for": "127.0.0.2" }), "denied");
  assert.equal(await through("127.0.0.9", { "x-forwarded-for": "127.0.0.2, 127.0.0.66" }), "denied");
  assert.equal(await through("127.0.0.9", { forwarded: "for=127.0.0.2", "x-forwarded-for": "127.0.0.66" }), "denied");
  assert.equal(await through("127.0.0.9", { forwarded: "for=127.0.0.2, for=_hidden" }), "denied");
  for (const [forwarded, expected] of [
    ['for=127.0.0.66;host="a,for=127.0.0.2;"', "denied"],
    ['for=127.0.0.2;x=", for=127.0.0.66', "denied"],
    ['host="a,b;c";for=127.0.0.2, for=127.0.0.9;proto=https', "ok"],
  ]) {
    assert.equal(await through("127.0.0.9", { forwarded }), expected, forwarded);
  }
  const client = await grpcFrom(t, "127.0.0.9");
  assert.equal(
    (await client.call("Acquire", { name: "proxied" }, { "x-forwarded-for": "127.0.0.66" })).owner,
    "127.0.0.66",
  );
});

test("a stream and a watch end when their token does", async (t) => {
  const client = await grpcFrom(t, "127.0.0.1");
  const jwt = new SignJWT().setProtectedHeader({ alg: "EdDSA" }).setAudience(clusterId).setExpirationTime("4s");
  const headers = { authorization: `Bearer ${await jwt.sign(ops.privateKey)}` };
  const [stream, feed] = [
    client.open("Stream", null, headers),
    await followEvents(`${follower.url}/v1/events`, { headers }),
  ];
  assert.match((await eventually(() => stream.failure)).message, /UNAVAILABLE.*expired/);
  assert.equal((await eventually(() => feed.problems[0])).code, "unavailable");
});

test("no token appears in a log, an event, a metric or a listing", async () => {
  const feed = await followEvents(`${follower.url}/v1/events`);
  await eventually(() => feed.events.length > 0);
  const { token } = await send("quiet", "create");
  const admin = (await send("quiet", "admin", { get_token: true }, { key: ops })).token;
  const headers = await signed(ops);
  for (const action of ["pause_token", "resume_token"]) await send("quiet", "admin", { [action]: token }, { headers });
  const seen = [await send("quiet", "show"), await send("quiet", "renew", `{"token": "${token}" oops`)];
  assert.ok(JSON.stringify(await send("quiet", "admin", { list_tokens: true }, { headers })).includes(token));
  await follower.request(`/v1/locks/quiet/release?token=${token}`, { method: "POST" });
  await eventually(() => feed.events.some((event) => event.type === "released"));
  feed.close();
  for (const path of ["/metrics", "/v1/locks", "/v1/locks/quiet/history"])
    seen.push((await follower.request(path)).text);
  await eventually(() => follower.logs().includes('"list_tokens"],"lock":"quiet"'));
  const everything = JSON.stringify(seen) + feed.text + cluster.logs();
  for (const secret of [token, admin, headers.authorization.slice(7), "a secret for this test"]) {
    assert.ok(!everything.includes(secret));
  }
});

test("a seq that is used twice does not turn a claim into its token", async (t) => {
  const claim = { scope: "s" };
  const { token } = await send("claimed", "acquire", { claim });
  const stream = await streamFrom(t, "127.0.0.6");
  await stream({ open_client: { secret: secret() } });
  assert.ok((await stream({ update_claim: { name: "claimed", claim } }, 2)).update_claim.holder);
  for (const call of [{ confirm: { token: secret() } }, { create: { name: "other" } }]) {
    const answer = await stream(call, 2);
    assert.ok(!JSON.stringify(answer).includes(token));
    assert.equal(answer.error.code, "invalid");
  }
});

test("a reload binds the streams and watches that are open", async (t) => {
  const client = await grpcFrom(t, "127.0.0.6");
  const [stream, watch] = [client.open("Stream"), client.open("Watch", {})];
  const exists = async (seq) => {
    stream.write({ calls: [{ seq, exists: { name: "db" } }] });
    return eventually(() => stream.messages.flatMap((batch) => batch.answers).find((answer) => answer.seq === seq));
  };
  assert.equal((await exists(1)).exists.exists, true);
  await eventually(() => watch.messages.length > 0);
  await reload(CLIENT_POLICIES);
  assert.equal((await exists(2)).error.code, "denied");
  assert.match((await eventually(() => watch.failure)).message, /PERMISSION_DENIED/);
  stream.cancel();
});

test("client policies restrict commands, every name of an acquire, and Kufuli", async (t) => {
  const caller = { from: "127.0.0.5" };
  assert.equal(await outcome("open/a", "acquire", {}, caller), "ok");
  assert.equal(await outcome("open/b", "acquire", {}, { from: "127.0.0.6" }), "denied");
  assert.equal(await outcome("open/b", "create", {}, caller), "denied");
  assert.equal(await outcome("shut/b", "acquire", {}, caller), "denied");
  assert.equal(await outcome("open/b", "acquire", { names: ["shut/b"] }, caller), "denied");
  assert.equal(await outcome("db", "show", {}, caller), "denied");
  assert.equal(await outcome("shut/b", "acquire", {}, { key: ops }), "ok");
  const client = await grpcFrom(t, "127.0.0.5");
  assert.match((await client.call("RequestLock", { resource: "shut/k", serviceID: "s" })).error, /No client policy/);
  assert.equal((await client.call("RequestLock", { resource: "open/k", serviceID: "s" })).success, true);
  assert.equal((await client.call("ReleaseLock", { resource: "open/k", serviceID: "s" })).success, true);
});

test("listings and events show a caller only its own names, and status needs no key", async () => {
  const { locks } = (await follower.request("/v1/locks", { localAddress: "127.0.0.5" })).body;
  assert.deepEqual(
    locks.map((lock) => lock.name),
    ["open/a", "open/k"],
  );
  const feed = await followEvents(`${follower.url}/v1/events`, { localAddress: "127.0.0.5" });
  await eventually(() => feed.events.length > 0);
  for (const name of ["shut/c", "open/c"]) await send(name, "acquire", {}, { key: ops });
  await eventually(() => feed.events.some((event) => event.name === "open/c"));
  feed.close();
  assert.ok(!feed.text.includes("shut/"));
  for (const path of ["/v1/locks", "/v1/events"]) assert.equal((await follower.request(path)).status, 403);
  for (const path of ["/v1/status", "/readyz", "/metrics"]) assert.equal((await follower.request(path)).status, 200);
});

/** Gives a function that makes one call on a stream, and resolves with its answer. */
async function streamFrom(t, address) {
  const stream = (await grpcFrom(t, address)).open("Stream");
  let [client, next] = ["", 0];
  return async (call, seq = (next += 1)) => {
    stream.messages.length = 0;
    stream.write({ client, calls: [{ seq, ...call }] });
    const answer = await eventually(() => stream.messages.flatMap((batch) => batch.answers)[0]);
    client = answer.open_client?.client ?? client;
    return answer;
  };
}
const secret = () => randomBytes(16).toString("hex");

test("a stream's housekeeping needs a policy that it could serve", async (t) => {
  const [outsider, reader] = [await streamFrom(t, "127.0.0.6"), await streamFrom(t, "127.0.0.7")];
  assert.equal((await outsider({ open_client: { secret: secret() } })).error?.code, "denied");
  await reader({ open_client: { secret: secret() } });
  const { token } = await send("kept", "acquire", {}, { key: ops });
  for (const call of [
    { open_lease: { lease: secret(), ttl: "1h" } },
    { renew_lease: { lease: secret() } },
    { cancel: { token } },
  ]) {
    assert.equal((await reader(call)).error?.code, "denied");
  }
  const run = (...args) => cleat(["run", "ran", "--endpoints", follower.endpoint, ...args, "--", "true"]);
  assert.match((await run()).stderr, /No client policy allows .* from 127\.0\.0\.1 with no key/);
  assert.equal((await run("--key", ops.file)).code, 0);
});

test("create does not stand in for acquire, nor acquire for a release by claim", async () => {
  const [creator, taker] = [{ from: "127.0.0.10" }, { from: "127.0.0.11" }];
  assert.equal(await outcome("made", "create", { if_missing: true, acquired: false }, creator), "ok");
  assert.equal(await outcome("made", "create", { if_missing: true }, creator), "denied");
  const claim = { scope: "s" };
  assert.equal(await outcome("open/s", "acquire", { claim }, taker), "ok");
  assert.equal(await outcome("open/s", "acquire", { claim, steal: true }, taker), "denied");
  assert.equal(await outcome("open/s", "acquire", { claim, steal: true }, { from: "127.0.0.5" }), "ok");
});

test("a grant of several locks shows a caller only the names that its policy covers", async (t) => {
  const { fence } = await send("open/m", "acquire", { names: ["shut/m"] }, { key: ops });
  const caller = { from: "127.0.0.5" };
  const stream = await streamFrom(t, caller.from);
  const holders = [
    (await send("open/m", "show", {}, caller)).holders[0],
    (await send("open/m", "check", { fence }, caller)).holder,
    (await send("open/m", "acquire", {}, caller)).holders[0],
    (await send("open/m", "acquire", { wait: "1ms" }, caller)).holders[0],
    (await stream({ show: { name: "open/m" } })).show.holders[0],
  ];
  for (const { names } of holders) assert.deepEqual(names, ["open/m"]);
  assert.deepEqual((await send("open/m", "show", {}, { key: ops })).holders[0].names, ["open/m", "shut/m"]);
});

test("a bad file is reported with its line, and the old policy stays", async () => {
  await reload("peer_secret: x\nservice:\n  admin_policies:\n    - sorces: any\n", "reload failed");
  assert.match(follower.logs(), /cleat\.yaml:4: .*Did you mean sources\?/);
  assert.equal(await getToken({ from: "127.0.0.2" }), "ok");
  assert.equal(await getToken({}), "denied");
});

test("with no policy, a node that listens beyond loopback has no admin at all", async () => {
  await reload("");
  assert.match((await send("db", "admin", { get_token: true })).detail, /only on a node that listens on loopback/);
  assert.equal(await outcome("anyone", "acquire"), "ok");
});
