import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { after, before, test } from "node:test";
import { CleatError, connect } from "../../dist/client/index.js";
import { eventually, startCluster } from "../support/cluster.js";

let cluster;
before(async () => (cluster = await startCluster()));
after(() => cluster.close());

function client(t, options) {
  const locks = connect({ endpoints: cluster.endpoints, ...options });
  t.after(() => locks.close());
  return locks;
}

const aborted = (signal) => (signal.aborted ? Promise.resolve() : once(signal, "abort"));
const waiters = (locks, name, count) => eventually(async () => (await locks.show(name)).waiter_count === count);

/** Runs a program with `locks` connected. */
function program(t, body, options = {}) {
  const source = `import { connect } from ${JSON.stringify(new URL("../../dist/client/index.js", import.meta.url))};
    const locks = connect(${JSON.stringify({ endpoints: cluster.endpoints, ...options })}); ${body}`;
  const child = spawn(process.execPath, ["--input-type=module", "-e", source], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  t.after(() => child.kill("SIGKILL"));
  return child;
}

async function whileFrozen(nodes, task) {
  for (const node of nodes) node.freeze();
  try {
    return await task();
  } finally {
    for (const node of nodes) node.thaw();
    await cluster.ready();
  }
}

test("two tasks on one client exclude each other", async (t) => {
  const locks = client(t);
  let inside = 0;
  const task = async () => {
    assert.equal(++inside, 1);
    await locks.exists("tasks");
    return --inside;
  };
  assert.deepEqual(
    await Promise.all(Array.from({ length: 20 }, () => locks.withLock("tasks", task))),
    Array(20).fill(0),
  );
});

test("withLock releases when its task throws, and passes the error on", async (t) => {
  const locks = client(t);
  await assert.rejects(
    locks.withLock("throws", () => Promise.reject(new RangeError("mine"))),
    RangeError,
  );
  assert.equal((await locks.show("throws")).holder_count, 0);
});

test("the client renews its lease by itself, past its ttl", async (t) => {
  const locks = client(t, { ttl: "3s" });
  const grant = await locks.acquire("renewed");
  const expiry = async () => Date.parse((await locks.show("renewed")).holders[0].expires_at);
  await eventually(async () => (await expiry()) > Date.parse(grant.expires_at) + 3000);
  assert.equal(grant.signal.aborted, false);
});

test("a holder that cannot renew is told before its lock moves on, and then takes a new lease", async (t) => {
  const locks = client(t, { ttl: "2s" });
  const work = locks.withLock("cut-off", ({ signal, fence }) =>
    whileFrozen(cluster.nodes, () => aborted(signal)).then(() => fence),
  );
  await assert.rejects(work, (error) => error instanceof CleatError && error.code === "lost");
  const again = await locks.acquire("cut-off");
  assert.ok(again.remainingMs() > 0);
});

test("the client moves on from a frozen leader with its lock intact", async (t) => {
  const locks = client(t);
  const grant = await locks.acquire("frozen");
  await whileFrozen([await cluster.leader()], () => locks.withLock("meanwhile", () => {}));
  assert.equal(grant.signal.aborted, false);
  assert.equal(await locks.check("frozen", grant.token), true);
});

test("a busy client finds the leader among its endpoints, past a dead one", async (t) => {
  const leader = await cluster.leader();
  const [dead, follower] = await cluster.followers();
  await dead.kill("SIGKILL");
  t.after(() => dead.start().then(() => cluster.ready()));
  const locks = client(t, { endpoints: [dead.endpoint, `http://${follower.endpoint}/`, leader.endpoint].join(", ") });
  await locks.acquire("found");
  await eventually(async () => {
    await Promise.all(Array.from({ length: 10 }, () => locks.exists("found")));
    return locks.connection.endpoint === leader.endpoint;
  });
});

test("an acquire that is aborted at any moment leaves nothing held", async (t) => {
  const locks = client(t);
  await locks.withLock("aborted", () => {});
  for (let turns = 0; turns < 40; turns += 1) {
    const controller = new AbortController();
    const attempt = locks.acquire("aborted", { signal: controller.signal, ttl: turns % 2 ? "forever" : undefined });
    const outcome = attempt.then(
      (grant) => grant.release(),
      (error) => assert.equal(error.name, "AbortError"),
    );
    for (let turn = 0; turn < turns * 5; turn += 1) await new Promise(setImmediate);
    controller.abort();
    await outcome;
    await (await locks.acquire("aborted", { wait: "20s" })).release();
  }
});

test("an invalidated or deleted grant is told at once, and a released one is never reported lost", async (t) => {
  const [locks, admin] = [client(t, { ttl: "1h" }), client(t)];
  const [leased, own, doomed, released] = await Promise.all([
    locks.acquire("told/leased"),
    locks.acquire("told/own", { ttl: "1h" }),
    locks.acquire("told/doomed"),
    locks.acquire("told/released"),
  ]);
  const signals = [leased, own, doomed, released].map(({ signal }) => signal);
  await released.release();
  for (const { name, token } of [leased, own]) await admin.admin(name, { invalidateToken: token });
  await admin.delete(doomed.name, { force: true });

  await Promise.all(signals.slice(0, 3).map(aborted));
  assert.deepEqual(
    signals.map(({ reason }) => reason?.code),
    ["lost", "lost", "lost", undefined],
  );
  await leased.release();
});

test("a grant that an admin partly releases shrinks and stays live", async (t) => {
  const locks = client(t);
  await locks.create("shrinks", { resources: 3, acquired: false });
  const grant = await locks.acquire("shrinks", { resources: 3 });
  await client(t).release("shrinks", { force: true, resources: 2 });
  await eventually(() => grant.resources === 1);
  assert.deepEqual([grant.slots, grant.signal.aborted], [[0], false]);
});

test("max_hold aborts the signal of a grant that was waited for, though its lease is healthy", async (t) => {
  const locks = client(t, { ttl: "1h" });
  const first = await locks.create("capped");
  const waiting = locks.acquire("capped");
  await locks.context("capped", { token: first.token, maxHold: "3s" });
  await waiters(locks, "capped", 1);
  await first.release();
  const grant = await waiting;
  assert.ok(grant.remainingMs() < 3000);
  await aborted(grant.signal);
});

test("nested acquires detect a deadlock, re-enter only on request, and unrelated tasks just wait", async (t) => {
  const locks = client(t);
  const [a, b] = [await locks.acquire("nest/a"), await locks.acquire("nest/b")];
  await assert.rejects(a.acquire("nest/a"), { code: "deadlock" });
  await assert.rejects(locks.acquire("nest/a", { wait: 20 }), { code: "timeout" });
  const nested = a.acquire("nest/b");
  await waiters(locks, "nest/b", 1);
  await assert.rejects(b.acquire("nest/a"), { code: "deadlock" });
  await b.release();

  const entered = await (await nested).acquire("nest/a", { reentrant: true });
  assert.equal(entered.fence, a.fence);
  await entered.release();
  await entered[Symbol.asyncDispose]();
  assert.equal(entered.signal, a.signal);
  assert.equal(await locks.check("nest/a", a.token), true);
  await a.release();
  assert.equal(await locks.check("nest/a", a.token), false);
});

test("a grant with its own lifetime outlives its client, and is resumed from its token", async (t) => {
  const [first, second] = [client(t), client(t)];
  const [own, leased] = [await first.acquire("passed", { ttl: "1h" }), await first.acquire("kept")];
  await assert.rejects(second.resume("kept", leased.token), { code: "invalid" });
  await first.close();
  assert.equal(leased.signal.reason.code, "lost");
  assert.equal((await second.context("kept")).last_end, "released");
  await assert.rejects(first.acquire("kept"), { code: "lost" });

  const resumed = await second.resume("passed", `${own.token}\r\n`);
  assert.equal(resumed.fence, own.fence);
  await resumed.renew("2h");
  assert.ok(resumed.remainingMs() > 3_600_000);
  await resumed[Symbol.asyncDispose]();
  await assert.rejects(second.resume("passed", own.token), { code: "bad_token" });
});

test("a killed process loses its grant and its place, and is never handed a lock that would not expire", async (t) => {
  const locks = client(t);
  const blocker = await locks.acquire("dead/wanted");
  const child = program(
    t,
    `await locks.acquire("dead/held"); await locks.acquire("dead/wanted", { ttl: "forever" });`,
    { ttl: "2s" },
  );
  await waiters(locks, "dead/wanted", 1);
  child.kill("SIGKILL");
  await once(child, "exit");
  await blocker.release();
  assert.equal((await locks.acquire("dead/held", { wait: "30s" })).previous.end, "expired");
  assert.equal((await locks.acquire("dead/wanted", { wait: "30s" })).previous.end, "released");
});

test("a process exits by itself once it holds nothing and waits for nothing", { timeout: 60_000 }, async (t) => {
  const child = program(t, `await locks.withLock("exits", () => {}); await locks.acquire("exits", { ttl: "1h" });`, {
    ttl: "1h",
  });
  assert.deepEqual(await once(child, "exit"), [0, null]);
});

test("a watch misses nothing through a leader's death, and says when its place is unknown", async (t) => {
  const locks = client(t);
  await locks.exists("watched");
  const events = locks.watch({ name: "watched" });
  assert.equal((await events.next()).value.type, "ready");
  const fences = [await locks.withLock("watched", ({ fence }) => fence)];
  const leader = await cluster.leader();
  await leader.kill("SIGKILL");
  t.after(() => leader.start().then(() => cluster.ready()));
  await locks.withLock("unwatched", () => {});
  fences.push(await locks.withLock("watched", ({ fence }) => fence));

  const seen = [];
  for await (const { type, fence } of events) if (seen.push([type, fence]) === 4) break;
  assert.deepEqual(
    seen,
    fences.flatMap((fence) => [
      ["acquired", fence],
      ["released", fence],
    ]),
  );
  const foreign = locks.watch({ after: 2 ** 50 });
  assert.equal((await foreign.next()).value.type, "gap");
  await foreign.return();
});

test("an election has one leader at a time, whom observers follow", async (t) => {
  const [a, b, watcher] = [client(t), client(t), client(t)].map((locks) => locks.election("scheduler"));
  const leaders = watcher.observe();
  const next = async () => (await leaders.next()).value?.value ?? null;
  assert.equal(await next(), null);
  await a.campaign("10.0.0.1");
  assert.equal(await next(), "10.0.0.1");
  const succession = b.campaign("10.0.0.2");
  await waiters(client(t), "scheduler", 1);
  await a.resign();
  assert.equal((await succession).fence, (await a.leader()).fence);
  assert.equal(await next(), "10.0.0.2");
  await b.resign();
  assert.equal(await next(), null);
  await leaders.return();
});

test("ten thousand acquires at once all succeed", async (t) => {
  const locks = client(t, { ttl: "1m" });
  const grants = await Promise.all(Array.from({ length: 10_000 }, (_, at) => locks.acquire(`many/${at}`)));
  assert.equal(new Set(grants.map(({ fence }) => fence)).size, 10_000);
  await locks.close();
  await eventually(async () => (await client(t).ls({ prefix: "many/", held: true })).locks.length === 0);
});

test("bad options are refused before anything is sent", async (t) => {
  for (const options of [{ endpoint: "a:1" }, { endpoints: [] }, { endpoints: "a:b" }, { ttl: 10 }, { ttl: "soon" }]) {
    assert.throws(() => connect(options), { code: "invalid" });
  }
  const locks = client(t);
  for (const [name, options] of [
    [""],
    [[]],
    [undefined],
    ["\ud800"],
    ["x", { wait: -1 }],
    ["x", { resources: 1.5 }],
    ["x", 5],
  ]) {
    await assert.rejects(locks.acquire(name, options), { code: "invalid" });
  }
});
